//! The standard topology.
//!
//! ```text
//!          up0 10.1.0.2 ── down0 10.1.0.1
//! client   up1 10.2.0.2 ── down1 10.2.0.1   router   wan 10.200.0.1 ── eth0 10.200.0.2   server
//!          …
//! ```
//!
//! IPv6 mirrors it: 10.1.0.2/24 goes with fd00:1::2/64.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::{Host, Route, Shape, Wire, eventually};

pub const SERVER_V4: IpAddr = IpAddr::V4(Ipv4Addr::new(10, 200, 0, 2));
pub const SERVER_V6: IpAddr = IpAddr::V6(Ipv6Addr::new(0xfd00, 0x200, 0, 0, 0, 0, 0, 2));
pub const ORIGIN_V4: IpAddr = IpAddr::V4(Ipv4Addr::new(10, ORIGIN_SUBNET, 0, 2));

const ORIGIN_SUBNET: u8 = 201;
const SERVER_SUBNET: usize = 200;
/// Hosts added later take the subnets from here up.
const FIRST_EXTRA_SUBNET: usize = 100;

pub struct Network {
    pub client: Host,
    pub router: Host,
    pub server: Host,
    uplinks: Vec<Uplink>,
    extra_links: usize,
    nat_bindings: usize,
}

/// A host beyond the server, which stands for a site on the internet.
pub struct Origin {
    pub host: Host,
    /// *Up* is away from the server.
    pub wire: Wire,
}

struct Uplink {
    shape: Option<Shape>,
    wire: Option<Wire>,
}

impl Network {
    /// With uplinks that are veth pairs: no limit, no delay, no loss.
    pub fn new(uplinks: usize) -> Network {
        Network::build(vec![None; uplinks])
    }

    /// With an emulated uplink for each shape.
    pub fn emulated(uplinks: &[Shape]) -> Network {
        Network::build(uplinks.iter().cloned().map(Some).collect())
    }

    fn build(shapes: Vec<Option<Shape>>) -> Network {
        let [client, router, server] = ["client", "router", "server"].map(Host::new);
        router.forward(true);
        let uplinks = shapes.into_iter().map(|shape| Uplink { shape, wire: None }).collect();
        let mut net = Network { client, router, server, uplinks, extra_links: 0, nat_bindings: 0 };
        Wire::veth((&net.server, "eth0"), (&net.router, "wan"));
        net.address(&net.server, "eth0", "wan", SERVER_SUBNET, 100);
        for n in 0..net.uplinks.len() {
            net.plug(n);
        }
        net
    }

    /// Has the router masquerade all that goes to the server.
    pub fn with_nat(mut self) -> Network {
        self.rebind_nat();
        self
    }

    /// Makes the NAT forget its mappings and use other ports from now on.
    pub fn rebind_nat(&mut self) {
        let first_port = 20_000 + self.nat_bindings % 40 * 1000;
        self.nat_bindings += 1;
        self.router.nft(&format!(
            "table inet nat
             flush table inet nat
             table inet nat {{
                 chain out {{
                     type nat hook postrouting priority srcnat
                     oifname wan meta l4proto {{ tcp, udp }} masquerade to :{first_port}-{}
                     oifname wan masquerade
                 }}
             }}",
            first_port + 999
        ));
        // The kernel forgets the mappings to an address that goes away.
        self.router
            .ip(&format!("address flush dev wan scope global\n{}", addresses("wan", SERVER_SUBNET, 1)));
    }

    pub fn uplink_count(&self) -> usize {
        self.uplinks.len()
    }

    /// The emulator of uplink `n`.
    #[track_caller]
    pub fn uplink(&self, n: usize) -> &Wire {
        self.uplinks[n].wire.as_ref().expect("only an emulated uplink that is plugged in has a wire")
    }

    /// Deletes the interface of uplink `n`.
    pub fn unplug(&mut self, n: usize) {
        let (near, far) = (format!("up{n}"), format!("down{n}"));
        if self.uplinks[n].wire.take().is_none() {
            self.client.ip(&format!("link delete {near}"));
        }
        // A TAP device outlives its wire while a child that another thread forked still has its descriptor.
        eventually("the uplink is gone", || {
            !self.client.has_interface(&near) && !self.router.has_interface(&far)
        });
    }

    /// Creates the interface of uplink `n` again, as it was at first.
    pub fn plug(&mut self, n: usize) {
        let (near, far) = (format!("up{n}"), format!("down{n}"));
        let ends = ((&self.client, near.as_str()), (&self.router, far.as_str()));
        let uplink = &mut self.uplinks[n];
        match &uplink.shape {
            Some(shape) => uplink.wire = Some(Wire::emulated(ends.0, ends.1, shape)),
            None => Wire::veth(ends.0, ends.1),
        }
        self.configure(n);
    }

    /// Brings uplink `n` up with its addresses and default routes, as a network manager would.
    pub fn configure(&self, n: usize) {
        self.address(&self.client, &format!("up{n}"), &format!("down{n}"), n + 1, 100 + n);
    }

    /// One more host on the router, with `up0` at 10.100.0.2; the next is at 10.101.0.2.
    pub fn add_host(&mut self, name: &str) -> Host {
        self.add_host_with_uplinks(name, 1)
    }

    /// The same with `up0`, `up1` and so on, each in the next subnet.
    pub fn add_host_with_uplinks(&mut self, name: &str, uplinks: usize) -> Host {
        let host = Host::new(name);
        for n in 0..uplinks {
            let subnet = FIRST_EXTRA_SUBNET + self.extra_links;
            assert!(subnet < SERVER_SUBNET, "the router has no subnet left for {name}");
            let (near, far) = (format!("up{n}"), format!("extra{}", self.extra_links));
            Wire::veth((&host, &near), (&self.router, &far));
            self.address(&host, &near, &far, subnet, 100 + n);
            self.extra_links += 1;
        }
        host
    }

    /// Puts a host at [`ORIGIN_V4`], behind the server's `eth1`. The router has no route to it, so that
    /// only a tunnel leads there, until [`Network::route_to`] adds one.
    pub fn add_origin(&self, link: &Shape) -> Origin {
        let host = Host::new("origin");
        let wire = Wire::emulated((&self.server, "eth1"), (&host, "eth0"), link);
        self.server.forward(true);
        self.server.ip(&format!("address add 10.{ORIGIN_SUBNET}.0.1/24 dev eth1"));
        host.ip(&format!(
            "address add {ORIGIN_V4}/24 dev eth0\nroute add default via 10.{ORIGIN_SUBNET}.0.1"
        ));
        Origin { host, wire }
    }

    /// From the client to the origin, with no tunnel.
    pub fn route_to(&self, origin: &Origin) -> Route {
        self.router.ip(&format!("route replace {ORIGIN_V4} via {SERVER_V4}"));
        Route::new(&self.client, &origin.host, ORIGIN_V4)
    }

    /// From the client to the server, with no tunnel, over the first uplink.
    pub fn route(&self) -> Route {
        Route::new(&self.client, &self.server, SERVER_V4)
    }

    fn address(&self, host: &Host, near: &str, far: &str, subnet: usize, metric: usize) {
        self.router.ip(&addresses(far, subnet, 1));
        host.ip(&format!(
            "link set {near} up
             {}
             route replace default via 10.{subnet}.0.1 dev {near} metric {metric}
             route replace default via fd00:{subnet}::1 dev {near} metric {metric}",
            addresses(near, subnet, 2)
        ));
    }
}

fn addresses(device: &str, subnet: usize, host: usize) -> String {
    format!(
        "address replace 10.{subnet}.0.{host}/24 dev {device}
         address replace fd00:{subnet}::{host}/64 dev {device} nodad"
    )
}
