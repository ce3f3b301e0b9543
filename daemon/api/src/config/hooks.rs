//! `post_up` and `pre_down`: commands that the daemon runs, and so only from a file that can be trusted.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;

use super::Hooks;
use super::error::Flaw;
use super::field::Section;
use super::top_level::Context;

const GROUP_OR_OTHERS_WRITE: u32 = 0o022;

pub(super) fn read(section: &Section<'_>, context: &Context<'_>) -> Result<Hooks, Flaw> {
    let commands = |key| {
        let Some(field) = section.get(key) else { return Ok(Vec::new()) };
        let commands = field.strings()?;
        if commands.iter().any(|command| command.contains('\0')) {
            return Err(field.flaw(format!("{key} holds a NUL character, which no command can: remove it")));
        }
        match context.path.metadata().ok().and_then(|file| refusal(&file)) {
            Some(refusal) if !commands.is_empty() => Err(field.flaw(refusal)),
            _ => Ok(commands),
        }
    };
    Ok(Hooks { post_up: commands("post_up")?, pre_down: commands("pre_down")? })
}

/// Why this user must not run commands from `file`, if anybody else but root can write it.
pub(super) fn refusal(file: &Metadata) -> Option<String> {
    let remedy = if file.mode() & GROUP_OR_OTHERS_WRITE != 0 {
        "chmod 600"
    } else if file.uid() != 0 && file.uid() != nix::unistd::geteuid().as_raw() {
        "chown root"
    } else {
        return None;
    };
    Some(format!("post_up and pre_down are refused in a file that other users can write: {remedy} it"))
}
