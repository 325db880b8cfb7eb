//! Joins a run's IP flows to TUN devices in Linux network namespaces. `docs/ip.md` describes their use.

mod device;
mod namespace;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::io;

use bytes::Bytes;
use dot16_core::FlowId;
use dot16_scenario::{Plan, TunEnd};

use crate::device::Device;
use crate::namespace::Namespace;

/// The most packets taken from a device in one round: 600 Mbit/s at full size. The kernel drops a greater flood.
const PACKETS_A_ROUND: usize = 256;

/// Why the devices could not be set up.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The process may not make namespaces or devices.
    #[error(
        "[[tun]] needs the capabilities CAP_NET_ADMIN and CAP_SYS_ADMIN: run as root, and give a container \
         `--cap-add NET_ADMIN --cap-add SYS_ADMIN --device /dev/net/tun` ({0})"
    )]
    Privilege(String),
    /// The `ip` command could not be started.
    #[error("[[tun]] needs Linux, /bin/sh and the `ip` command from iproute2: {0}")]
    NoIp(io::Error),
    /// The `ip` command refused.
    #[error("`ip {arguments}` failed: {complaint}")]
    Ip {
        /// What it was asked.
        arguments: String,
        /// What it answered.
        complaint: String,
    },
    /// The kernel did not make a device.
    #[error("cannot make a TUN device with /dev/net/tun in the namespace `{namespace}`: {cause}")]
    Device {
        /// Where it was to be.
        namespace: String,
        /// The kernel's reason.
        cause: io::Error,
    },
}

struct Port {
    device: Device,
    /// The flow that carries what programs send into the device.
    sends: FlowId,
    /// The flow whose packets come out of it.
    receives: FlowId,
}

/// The devices of a run. Dropping it removes them, and the namespaces that it made.
#[derive(Default)]
pub struct Bridge {
    ports: Vec<Port>,
    namespaces: BTreeMap<String, Namespace>,
    buffer: Vec<u8>,
}

impl Bridge {
    /// Makes both devices of each of the plan's TUN links, and any namespace that does not exist yet.
    pub fn open(plan: &Plan) -> Result<Self, Error> {
        let mut bridge =
            Self { ports: Vec::new(), namespaces: BTreeMap::new(), buffer: vec![0; u16::MAX.into()] };
        for tun in &plan.tuns {
            bridge.add(&tun.mobile_end, &tun.gateway_end, tun.up, tun.down)?;
            bridge.add(&tun.gateway_end, &tun.mobile_end, tun.down, tun.up)?;
        }
        Ok(bridge)
    }

    fn add(&mut self, end: &TunEnd, peer: &TunEnd, sends: FlowId, receives: FlowId) -> Result<(), Error> {
        let namespace = match self.namespaces.entry(end.namespace.clone()) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(Namespace::open(&end.namespace)?),
        };
        let device = namespace.add_device(end.address, peer.address)?;
        self.ports.push(Port { device, sends, receives });
        Ok(())
    }

    /// Hands the packets that have `crossed` the network to their devices, and passes to `inject` those that
    /// programs have sent since the last call. It never blocks.
    pub fn exchange(&mut self, crossed: Vec<(FlowId, Bytes)>, mut inject: impl FnMut(FlowId, Bytes)) {
        for (flow, packet) in crossed {
            if let Some(port) = self.ports.iter_mut().find(|port| port.receives == flow) {
                port.device.deliver(&packet);
            }
        }
        for port in &mut self.ports {
            for _ in 0..PACKETS_A_ROUND {
                let Some(packet) = port.device.next_packet(&mut self.buffer) else { break };
                inject(port.sends, Bytes::copy_from_slice(packet));
            }
        }
    }
}
