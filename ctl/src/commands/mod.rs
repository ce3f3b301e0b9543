//! One module for each command, or family of commands.

mod doctor;
mod keys;
mod metrics;
mod portal;
mod reload;
mod setup;
mod status;
mod top;
mod trace;
mod tune;
mod uplink;

use clap::CommandFactory;

use crate::cli::{Cli, Command, PeerAction, Target, UplinkAction};
use crate::failure::Outcome;
use crate::view::Console;

pub use keys::random;

pub fn run(command: Command, target: &Target, console: &Console) -> Outcome {
    match command {
        Command::Status(only) => status::run(&target.daemon()?, only.peer.as_deref(), console),
        Command::Top(only) => top::run(&target.daemon()?, only.peer, console),
        Command::Doctor => doctor::run(target, console),
        Command::Init(options) => setup::init(&options, target, console),
        Command::Peer { action: None | Some(PeerAction::List) } => setup::list(target, console),
        Command::Peer { action: Some(PeerAction::Add(options)) } => setup::add(&options, target, console),
        Command::Peer { action: Some(PeerAction::Remove { name }) } => setup::remove(&name, target, console),
        Command::Uplink { action } => {
            uplink::run(action.unwrap_or(UplinkAction::List), &target.daemon()?, console)
        }
        Command::Portal(options) => portal::run(options, &target.daemon()?, console),
        Command::Set { knob, value, only } => tune::set(&knob, &value, only.peer, target, console),
        Command::Get { knob, only } => {
            tune::get(knob.as_deref(), only.peer.as_deref(), &target.daemon()?, console)
        }
        Command::Reload => reload::reload(&target.daemon()?, console),
        Command::Validate { file } => {
            reload::validate(&file.map_or_else(|| target.config_file(), Ok)?, console)
        }
        Command::Trace(options) => trace::run(&options, &target.daemon()?, console),
        Command::Metrics => metrics::run(&target.daemon()?, console),
        Command::Genkey => keys::genkey(console),
        Command::Pubkey => keys::pubkey(console),
        Command::Completions { shell } => console.write(&completions(shell, Cli::command())),
    }
}

pub fn completions(shell: clap_complete::Shell, mut command: clap::Command) -> String {
    let (name, mut script) = (command.get_name().to_owned(), Vec::new());
    clap_complete::generate(shell, &mut command, name, &mut script);
    String::from_utf8_lossy(&script).into_owned()
}
