//! A TCP connection between two `smoltcp` hosts, in virtual time. The network carries its segments as packets.

use std::collections::VecDeque;

use bytes::Bytes;
use smoltcp::iface::{Config, Interface, SocketHandle, SocketSet};
use smoltcp::phy::{self, ChecksumCapabilities, Device, DeviceCapabilities, Medium};
use smoltcp::socket::tcp::{CongestionControl, Socket, SocketBuffer};
use smoltcp::time::Instant;
use smoltcp::wire::{HardwareAddress, IpAddress, IpCidr, Ipv4Packet, TcpPacket, TcpSeqNumber};

const SERVER_PORT: u16 = 80;
const FIRST_CLIENT_PORT: u16 = 1024;
/// The buffer of the direction that carries only requests.
const REQUEST_BUFFER_BYTES: usize = 1 << 15;

/// One end of a connection, by its part in the flow's own direction.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum End {
    Sender,
    Receiver,
}

pub(super) struct Connection {
    /// The sender's, then the receiver's.
    hosts: [Host; 2],
    port: u16,
    /// The end of the data that the sender has sent so far.
    sent_until: Option<TcpSeqNumber>,
    retransmissions: u64,
}

struct Host {
    interface: Interface,
    sockets: SocketSet<'static>,
    socket: SocketHandle,
    port: Port,
}

/// A network interface whose wire is two queues.
struct Port {
    mtu: usize,
    arrived: VecDeque<Bytes>,
    sent: Vec<Bytes>,
}

struct Arrived(Bytes);
struct Sending<'a>(&'a mut Vec<Bytes>);

impl phy::RxToken for Arrived {
    fn consume<R, F: FnOnce(&[u8]) -> R>(self, read: F) -> R {
        read(&self.0)
    }
}

impl phy::TxToken for Sending<'_> {
    fn consume<R, F: FnOnce(&mut [u8]) -> R>(self, len: usize, write: F) -> R {
        let mut packet = vec![0; len];
        let result = write(&mut packet);
        self.0.push(packet.into());
        result
    }
}

impl Device for Port {
    type RxToken<'a> = Arrived;
    type TxToken<'a> = Sending<'a>;

    fn receive(&mut self, _: Instant) -> Option<(Arrived, Sending<'_>)> {
        Some((Arrived(self.arrived.pop_front()?), Sending(&mut self.sent)))
    }

    fn transmit(&mut self, _: Instant) -> Option<Sending<'_>> {
        Some(Sending(&mut self.sent))
    }

    fn capabilities(&self) -> DeviceCapabilities {
        let mut capabilities = DeviceCapabilities::default();
        capabilities.medium = Medium::Ip;
        capabilities.max_transmission_unit = self.mtu;
        // The ledger has checked every byte of what arrives.
        capabilities.checksum = ChecksumCapabilities::ignored();
        capabilities
    }
}

fn address(end: End) -> IpAddress {
    IpAddress::v4(10, 16, 0, 1 + end as u8)
}

impl Host {
    fn new(end: End, mtu: usize, window: usize, seed: u64, now: Instant) -> Self {
        let mut port = Port { mtu, arrived: VecDeque::new(), sent: Vec::new() };
        let mut config = Config::new(HardwareAddress::Ip);
        config.random_seed = seed ^ end as u64;
        let mut interface = Interface::new(config, &mut port, now);
        interface.update_ip_addrs(|addresses| addresses.extend([IpCidr::new(address(end), 24)]));
        let buffer =
            |is_large| SocketBuffer::new(vec![0; if is_large { window } else { REQUEST_BUFFER_BYTES }]);
        let mut socket = Socket::new(buffer(end == End::Receiver), buffer(end == End::Sender));
        socket.set_congestion_control(CongestionControl::Cubic);
        socket.set_nagle_enabled(false);
        let mut sockets = SocketSet::new(Vec::new());
        Self { interface, socket: sockets.add(socket), sockets, port }
    }

    fn socket(&mut self) -> &mut Socket<'static> {
        self.sockets.get_mut(self.socket)
    }

    fn poll(&mut self, now: Instant) {
        self.interface.poll(now, &mut self.port, &mut self.sockets);
    }
}

impl Connection {
    /// The `number`-th connection of a flow, which `opener` begins to open.
    pub fn open(opener: End, number: u64, mtu: usize, window: usize, seed: u64, now: Instant) -> Self {
        let mut hosts = [End::Sender, End::Receiver].map(|end| Host::new(end, mtu, window, seed, now));
        let port = FIRST_CLIENT_PORT + (number % u64::from(u16::MAX - FIRST_CLIENT_PORT)) as u16;
        let listener = if opener == End::Sender { End::Receiver } else { End::Sender };
        hosts[listener as usize].socket().listen(SERVER_PORT).expect("a new socket can listen");
        let Host { interface, sockets, socket, .. } = &mut hosts[opener as usize];
        (sockets.get_mut::<Socket>(*socket).connect(
            interface.context(),
            (address(listener), SERVER_PORT),
            port,
        ))
        .expect("a new socket can connect");
        Self { hosts, port, sent_until: None, retransmissions: 0 }
    }

    /// A packet has reached `end`. Those of the flow's earlier connections are ignored.
    pub fn arrive(&mut self, end: End, packet: Bytes, now: Instant) {
        if segment(&packet)
            .is_some_and(|segment| [segment.src_port(), segment.dst_port()].contains(&self.port))
        {
            let host = &mut self.hosts[end as usize];
            host.port.arrived.push_back(packet);
            host.poll(now);
        }
    }

    /// Writes as many of `bytes` as `end` has room for, and says how many.
    pub fn write(&mut self, end: End, bytes: u64) -> u64 {
        let (socket, mut written) = (self.hosts[end as usize].socket(), 0);
        // The buffer is a ring, so its room may be in two parts.
        for _ in 0..2 {
            let take = |room: &mut [u8]| (room.len() as u64).min(bytes - written);
            written += socket.send(|room| (take(room) as usize, take(room))).unwrap_or(0);
        }
        written
    }

    /// Reads all that has reached `end` in order, and says how much.
    pub fn read(&mut self, end: End) -> u64 {
        let socket = self.hosts[end as usize].socket();
        (0..2).map(|_| socket.recv(|data| (data.len(), data.len() as u64)).unwrap_or(0)).sum()
    }

    /// Runs the timers, and gives the packets that each end sends.
    pub fn poll(&mut self, now: Instant) -> Vec<(End, Bytes)> {
        self.hosts.iter_mut().for_each(|host| host.poll(now));
        let [forward, back] = self.hosts.each_mut().map(|host| std::mem::take(&mut host.port.sent));
        for segment in forward.iter().filter_map(|packet| segment(packet)).filter(|it| it.segment_len() > 0) {
            let end = segment.seq_number() + segment.segment_len();
            self.retransmissions +=
                u64::from(self.sent_until.is_some_and(|sent| segment.seq_number() < sent));
            self.sent_until = Some(self.sent_until.filter(|&sent| sent > end).unwrap_or(end));
        }
        let forward = forward.into_iter().map(|packet| (End::Sender, packet));
        forward.chain(back.into_iter().map(|packet| (End::Receiver, packet))).collect()
    }

    /// The segments sent again since the last call.
    pub fn take_retransmissions(&mut self) -> u64 {
        std::mem::take(&mut self.retransmissions)
    }
}

fn segment(packet: &[u8]) -> Option<TcpPacket<&[u8]>> {
    TcpPacket::new_checked(Ipv4Packet::new_checked(packet).ok()?.payload()).ok()
}
