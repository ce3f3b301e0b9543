//! One run of `ctcpctl portal`: first a survey, and then an opening that lasts a few minutes.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use mio::Waker;

use super::http::{HTTPS_PORT, Url};
use super::survey::{self, Survey};
use crate::config::PeerAddress;
use crate::control::{self, SignInRequest};
use crate::linux::error::Error;
use crate::linux::host::Opening;
use crate::linux::names::View;
use crate::linux::task::Task;
use crate::protocol::Time;

/// The rest of the survey's room is for the portal's own hosts.
const MAX_EXTRA_HOSTS: usize = survey::MAX_HOSTS / 2;

pub struct SignIn {
    uplink: String,
    all: bool,
    duration: Duration,
    state: State,
}

enum State {
    /// It ends in `None` if there is no portal, and the user has not insisted.
    Surveying(Task<Option<Survey>>),
    Open {
        survey: Survey,
        until: Time,
        expires: SystemTime,
    },
}

impl SignIn {
    /// `find_portal` runs in the background.
    pub fn start(
        uplink: &str,
        request: &SignInRequest,
        view: &View,
        find_portal: impl FnOnce() -> Option<Url> + Send + 'static,
        waker: &Arc<Waker>,
    ) -> Result<SignIn, Error> {
        let seconds = SignInRequest::SECONDS;
        if !seconds.contains(&request.seconds) {
            return Err(Error::new(format!(
                "a sign-in lasts {} to {} seconds",
                seconds.start(),
                seconds.end()
            )));
        } else if request.allow.len() > MAX_EXTRA_HOSTS {
            return Err(Error::new(format!("allow {MAX_EXTRA_HOSTS} hosts at most, or use --all")));
        }
        let extra = request.allow.iter().map(|host| parse_host(host)).collect::<Result<Vec<_>, _>>()?;
        let insists = request.interface.is_some() || request.all || !extra.is_empty();
        let (access, peers) = (view.access(), view.hosts());
        let mut task = Task::new(waker);
        task.start(move || {
            let portal = find_portal();
            (portal.is_some() || insists).then(|| survey::survey(&access, &peers, portal, &extra))
        });
        let duration = Duration::from_secs(request.seconds);
        Ok(SignIn { uplink: uplink.to_owned(), all: request.all, duration, state: State::Surveying(task) })
    }

    pub fn uplink(&self) -> &str {
        &self.uplink
    }

    /// Takes in the survey. The error is why the sign-in is over.
    pub fn advance(&mut self, now: Time) -> Result<(), &'static str> {
        match &mut self.state {
            State::Surveying(task) => match task.finished().flatten() {
                Some(survey) => {
                    log::info!("{}: open for signing in, for {} s", self.uplink, self.duration.as_secs());
                    let (until, expires) = (now + self.duration, SystemTime::now() + self.duration);
                    self.state = State::Open { survey, until, expires };
                    Ok(())
                }
                None if task.is_running() => Ok(()),
                None => Err("no portal answers"),
            },
            State::Open { until, .. } if *until <= now => Err("the time is up"),
            State::Open { .. } => Ok(()),
        }
    }

    pub fn deadline(&self) -> Option<Time> {
        if let State::Open { until, .. } = self.state { Some(until) } else { None }
    }

    pub fn opening(&self) -> Option<Opening> {
        let State::Open { survey, expires, .. } = &self.state else { return None };
        Some(Opening {
            interface: self.uplink.clone(),
            hosts: survey.hosts.clone(),
            all: self.all,
            expires: *expires,
        })
    }

    pub fn status(&self, now: Time) -> control::SignIn {
        let surveying = control::SignIn { all: self.all, ..control::SignIn::default() };
        let State::Open { survey, until, .. } = &self.state else { return surveying };
        control::SignIn {
            open: true,
            url: survey.page.as_ref().map(Url::to_string),
            hosts: survey.hosts.clone(),
            seconds_left: (*until - now).as_secs_f64(),
            ..surveying
        }
    }
}

fn parse_host(text: &str) -> Result<PeerAddress, Error> {
    let parsed = [text.to_owned(), format!("{text}:{HTTPS_PORT}"), format!("[{text}]:{HTTPS_PORT}")];
    let refusal =
        || Error::new(format!("{text:?} is no host: write a name or an address, and any port after a colon"));
    parsed.iter().find_map(|it| it.parse().ok()).ok_or_else(refusal)
}
