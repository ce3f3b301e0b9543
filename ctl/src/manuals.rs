//! Keeps the manual pages and completions in packaging/ the same as the command lines that they describe.
//!
//! They are committed, so that installing never has to run a binary, which may be for another machine.
//! `UPDATE=1 cargo test -p ctcpctl manuals` writes them again.

use clap::{Command, CommandFactory};
use clap_complete::Shell;

use crate::cli::Cli;
use crate::commands::completions;
use crate::generated::assert_current;

/// The page of `command`, and those of the commands under it, as paths and texts.
fn pages(command: &Command) -> Vec<(String, String)> {
    let name = command.get_display_name().unwrap_or(command.get_name());
    // The examples become a section of their own, in which lines are not run together.
    let examples = command.get_after_help().map(ToString::to_string).unwrap_or_default();
    let bare = command.clone().after_help(None::<&str>).version(None::<&str>);
    let mut page = Vec::new();
    clap_mangen::Man::new(bare).section("8").source("CTCP").render(&mut page).unwrap();
    let examples = examples.replace('\\', "\\e").replace('-', "\\-").replace('\'', "\\(aq");
    let page = format!(
        "{}.SH NOTES\n.nf\n{examples}\n.fi\n.SH \"SEE ALSO\"\nctcp.toml(5), ctcpctl(8), ctcpd(8)\n",
        String::from_utf8(page).unwrap()
    );
    [(format!("man/{name}.8"), page)].into_iter().chain(command.get_subcommands().flat_map(pages)).collect()
}

fn files(command: Command) -> Vec<(String, String)> {
    let name = command.get_name();
    let scripts = [
        (Shell::Bash, format!("{name}.bash")),
        (Shell::Fish, format!("{name}.fish")),
        (Shell::Zsh, format!("_{name}")),
    ];
    let scripts =
        scripts.map(|(shell, file)| (format!("completions/{file}"), completions(shell, command.clone())));
    let mut command = command.disable_help_subcommand(true);
    command.build();
    pages(&command).into_iter().chain(scripts).collect()
}

#[test]
fn the_manuals_and_completions_are_up_to_date() {
    for (file, text) in [Cli::command(), ctcp_api::DaemonArgs::command()].into_iter().flat_map(files) {
        assert_current(&format!("packaging/{file}"), &text);
    }
}

#[test]
fn every_command_has_examples_and_they_all_parse() {
    fn check(command: &Command) {
        let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
        assert!(help.contains("Examples:"), "{} has no examples", command.get_name());
        for example in help.lines().filter_map(|line| line.strip_prefix("  ctcpctl ")) {
            let words =
                example.split("  ").next().unwrap().split(' ').take_while(|word| !"<>|".contains(word));
            let parsed = Cli::command().try_get_matches_from(["ctcpctl"].into_iter().chain(words));
            assert!(parsed.is_ok(), "ctcpctl {example}");
        }
        command.get_subcommands().for_each(check);
    }
    check(&Cli::command());
}
