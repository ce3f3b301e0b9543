//! Captive portals: noticing one on an uplink that stays silent, and letting the user sign in to it.

mod check;
mod http;
mod sign_in;
mod survey;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use mio::Waker;

use super::Attachment;
use crate::config::PortalCheck;
use crate::control::{self, SignInRequest};
use crate::linux::clock::earliest;
use crate::linux::error::Error;
use crate::linux::host::Opening;
use crate::linux::names::{Names, View};
use crate::linux::task::Recurring;
use crate::protocol::Time;
use http::Url;
use sign_in::SignIn;

pub use http::portal_urls;

/// How long an uplink is silent before the first check. By then a fallback would have connected.
const CHECK_AFTER: Duration = Duration::from_secs(3);

/// Between checks: at first and during a sign-in, at last, and at last on a link that costs money.
const FIRST_INTERVAL: Duration = Duration::from_secs(2);
const LAST_INTERVAL: Duration = Duration::from_secs(300);
const LAST_METERED_INTERVAL: Duration = Duration::from_secs(3600);

/// Checks in a row that must miss a portal before it is taken to be gone. One may be lost on a crowded WiFi.
const MISSES_TO_CLEAR: u8 = 2;

pub struct Portals {
    waker: Arc<Waker>,
    check: PortalCheck,
    /// For each uplink that has a default route, and reaches no peer.
    watches: BTreeMap<String, Watch>,
    /// One at a time, as the user has one pair of hands.
    sign_in: Option<SignIn>,
}

struct Watch {
    attachment: Attachment,
    check: Recurring<Option<Url>>,
    portal: Option<Url>,
    misses: u8,
}

impl Portals {
    pub fn new(waker: &Arc<Waker>) -> Portals {
        Portals { waker: Arc::clone(waker), check: PortalCheck::Off, watches: BTreeMap::new(), sign_in: None }
    }

    pub fn set_check(&mut self, check: &PortalCheck) {
        if *check != self.check {
            self.check = check.clone();
            self.watches.values_mut().for_each(|watch| *watch = Watch::new(&watch.attachment, &self.waker));
        }
    }

    /// Follows the uplinks and takes in results. Returns the uplinks whose portal seems to have let go.
    pub fn update(&mut self, now: Time, names: &Names) -> Vec<String> {
        let is_stuck = |view: &View| view.attachment().has_default_route() && !view.reaches_any();
        self.watches.retain(|uplink, watch| {
            names.view(uplink).is_some_and(|view| is_stuck(view) && *view.attachment() == watch.attachment)
        });
        if let Some(sign_in) = &mut self.sign_in {
            let outcome = match names.view(sign_in.uplink()) {
                _ if self.watches.contains_key(sign_in.uplink()) => sign_in.advance(now),
                Some(view) if view.reaches_any() => Err("the tunnel is up over it"),
                _ => Err("it has left that network"),
            };
            outcome.unwrap_or_else(|reason| self.close(reason));
        }
        for (uplink, view) in names.views().filter(|(_, view)| is_stuck(view)) {
            if !self.watches.contains_key(uplink) {
                self.watches.insert(uplink.clone(), Watch::new(view.attachment(), &self.waker));
            }
        }
        let (mut freed, mut signed_in) = (Vec::new(), false);
        for (uplink, watch) in &mut self.watches {
            if watch.collect(uplink) {
                freed.push(uplink.clone());
                signed_in |=
                    watch.portal.is_none() && self.sign_in.as_ref().is_some_and(|it| it.uplink() == uplink);
            }
        }
        if signed_in {
            self.close("the portal is gone");
        }
        freed
    }

    /// Starts the checks that are due, and returns when to call again.
    pub fn poll(&mut self, now: Time, names: &Names) -> Option<Time> {
        let mut next = self.sign_in.as_ref().and_then(SignIn::deadline);
        for (uplink, watch) in &mut self.watches {
            let Some(view) = names.view(uplink) else { continue };
            let is_signing_in = self.sign_in.as_ref().is_some_and(|it| it.uplink() == uplink);
            let wanted = match view.silent_since() {
                _ if is_signing_in => now,
                Some(since) if self.check != PortalCheck::Off => since + CHECK_AFTER,
                _ => continue,
            };
            if is_signing_in || watch.misses > 0 {
                watch.check.hurry();
            }
            match watch.check.due(wanted) {
                Some(due) if due <= now => {
                    let longest = if view.costs_money() { LAST_METERED_INTERVAL } else { LAST_INTERVAL };
                    watch.check.start(now, longest, finder(view, &self.check));
                }
                due => next = earliest([next, due]),
            }
        }
        next
    }

    /// Ends any sign-in that is under way, and begins another.
    pub fn open(&mut self, request: &SignInRequest, names: &Names) -> Result<(), Error> {
        let uplink = request.interface.as_deref().map_or_else(|| self.likeliest(), Ok)?;
        let view = match names.view(uplink) {
            Some(view) if self.watches.contains_key(uplink) => Ok(view),
            Some(view) if view.reaches_any() => Err("needs no sign-in: the tunnel works over it"),
            _ => Err("is no uplink that is up, with a default route: `ctcpctl uplink` lists them"),
        };
        let view = view.map_err(|reason| Error::new(format!("{} {reason}", uplink.escape_debug())))?;
        let (known, find) = (self.watches[uplink].portal.clone(), finder(view, &self.check));
        // The URL is asked for afresh, as it may hold a token that has expired.
        self.sign_in = Some(SignIn::start(uplink, request, view, || find().or(known), &self.waker)?);
        Ok(())
    }

    fn likeliest(&self) -> Result<&str, Error> {
        let any_portal = self.watches.values().any(|watch| watch.portal.is_some());
        let suspects = self.watches.iter().filter(|(_, watch)| watch.portal.is_some() == any_portal);
        match suspects.map(|(uplink, _)| uplink.as_str()).collect::<Vec<_>>()[..] {
            [] => {
                Err(Error::new("no uplink is behind a captive portal: `ctcpctl status` shows how each fares"))
            }
            [only] => Ok(only),
            ref several => {
                Err(Error::new(format!("name the uplink to sign in on: {}", several.join(" or "))))
            }
        }
    }

    pub fn close(&mut self, reason: &str) {
        if let Some(sign_in) = self.sign_in.take() {
            log::info!("{}: closed for signing in, since {reason}", sign_in.uplink());
        }
    }

    pub fn opening(&self) -> Option<Opening> {
        self.sign_in.as_ref()?.opening()
    }

    pub fn portal(&self, uplink: &str) -> Option<control::Portal> {
        let url = self.watches.get(uplink)?.portal.as_ref()?;
        Some(control::Portal { host: url.host().to_string(), url: url.to_string() })
    }

    pub fn sign_in(&self, now: Time, uplink: &str) -> Option<control::SignIn> {
        self.sign_in.as_ref().filter(|it| it.uplink() == uplink).map(|it| it.status(now))
    }
}

fn finder(view: &View, check: &PortalCheck) -> impl FnOnce() -> Option<Url> + Send + use<> {
    let (access, check, servers) = (view.access(), check.clone(), view.likeliest_addresses());
    move || check::find_portal(&access, &check, &servers)
}

impl Watch {
    fn new(attachment: &Attachment, waker: &Arc<Waker>) -> Watch {
        let check = Recurring::new(waker, FIRST_INTERVAL);
        Watch { attachment: attachment.clone(), check, portal: None, misses: 0 }
    }

    /// Takes in a check, and tells whether it missed a portal that was there.
    fn collect(&mut self, uplink: &str) -> bool {
        match (self.check.finished(), &self.portal) {
            (Some(Some(url)), known) => {
                if known.is_none() {
                    log::warn!(
                        "{uplink} is behind a captive portal at {}: sign in with `ctcpctl portal`",
                        url.host()
                    );
                }
                self.portal = Some(url);
                self.misses = 0;
                false
            }
            (Some(None), Some(_)) => {
                self.misses += 1;
                if self.misses == MISSES_TO_CLEAR {
                    self.portal = None;
                    self.misses = 0;
                }
                true
            }
            _ => false,
        }
    }
}
