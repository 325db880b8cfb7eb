//! A TUN device, which lasts as long as its descriptor.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::path::Path;

use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};
use tun_rs::{DeviceBuilder, SyncDevice};

/// The kernel puts the first free number in place of `%d`.
const NAME: &str = "dot16-%d";

pub struct Device(SyncDevice);

impl Device {
    /// Makes a device in the namespace that is mounted at `namespace`, and returns it with its name.
    pub fn create(namespace: &Path) -> io::Result<(Self, String)> {
        // Entering a namespace moves only the calling thread, so a thread is spent on it.
        let made = std::thread::scope(|scope| scope.spawn(|| Self::enter_and_create(namespace)).join());
        made.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    fn enter_and_create(namespace: &Path) -> io::Result<(Self, String)> {
        move_into_link_name_space(File::open(namespace)?.as_fd(), Some(LinkNameSpaceType::Network))?;
        // It stays down until it has been told not to solicit routers.
        let device = DeviceBuilder::new().name(NAME).enable(false).build_sync()?;
        device.set_nonblocking(true)?;
        let name = device.name()?;
        Ok((Self(device), name))
    }

    /// The next packet that a program has sent, if one waits.
    pub fn next_packet<'a>(&mut self, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        let length = self.0.recv(buffer).ok().filter(|&length| length > 0)?;
        buffer.get(..length)
    }

    /// Hands a packet to the kernel. As on any interface, it is lost if the device is down or gone.
    pub fn deliver(&mut self, packet: &[u8]) {
        let _ = self.0.send(packet);
    }
}
