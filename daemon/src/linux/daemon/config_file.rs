//! The configuration in force, and the file that it came from.

use std::path::{Path, PathBuf};

use crate::config::{Config, Interface};
use crate::linux::error::Error;

pub struct ConfigFile {
    path: PathBuf,
    /// As the file had it, less the warnings.
    loaded: Config,
    in_force: Config,
}

impl ConfigFile {
    pub fn load(path: &Path) -> Result<ConfigFile, Error> {
        let in_force = Config::load(path).map_err(Error::new)?;
        let loaded = Config { warnings: Vec::new(), ..in_force.clone() };
        Ok(ConfigFile { path: std::path::absolute(path)?, loaded, in_force })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn get(&self) -> &Config {
        &self.in_force
    }

    pub fn interface(&self) -> &Interface {
        &self.in_force.interface
    }

    /// Whether a reload would find something new.
    pub fn has_changed(&self) -> bool {
        ConfigFile::load(&self.path).is_ok_and(|file| file.loaded != self.loaded)
    }

    /// The file as it is now. What only a restart can change stays as it is, with a warning.
    pub fn read_again(&self) -> Result<ConfigFile, Error> {
        fn keep<T: Clone + PartialEq>(key: &str, old: &T, new: &mut T) -> Option<String> {
            let changed = std::mem::replace(new, old.clone()) != *old;
            changed.then(|| format!("the new `{key}` takes effect when ctcpd is restarted"))
        }
        let mut file = ConfigFile::load(&self.path)?;
        let old = self.interface();
        let new = &mut file.in_force.interface;
        let warnings = [
            keep("name", &old.name, &mut new.name),
            keep("offload", &old.offload, &mut new.offload),
            keep("control_socket", &old.control_socket, &mut new.control_socket),
            keep("state_file", &old.state_file, &mut new.state_file),
            keep("post_up", &old.hooks.post_up, &mut new.hooks.post_up),
            keep("pre_down", &old.hooks.pre_down, &mut new.hooks.pre_down),
        ];
        file.in_force.warnings.extend(warnings.into_iter().flatten());
        Ok(file)
    }
}
