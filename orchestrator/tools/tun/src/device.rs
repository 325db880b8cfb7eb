//! A TUN device, which lasts as long as its descriptor.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

pub struct Device(File);

impl Device {
    /// Makes a device in the namespace that is mounted at `namespace`, and returns it with its name.
    pub fn create(namespace: &Path) -> io::Result<(Self, String)> {
        // Entering a namespace moves only the calling thread, so a thread is spent on it.
        let made = std::thread::scope(|scope| scope.spawn(|| enter_and_create(namespace)).join());
        made.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    /// The next packet that a program has sent, if one waits.
    pub fn next_packet<'a>(&mut self, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        let length = self.0.read(buffer).ok().filter(|&length| length > 0)?;
        buffer.get(..length)
    }

    /// Hands a packet to the kernel. As on any interface, it is lost if the device is down or gone.
    pub fn deliver(&mut self, packet: &[u8]) {
        let _ = self.0.write(packet);
    }
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code, reason = "two system calls that the standard library lacks")]
fn enter_and_create(namespace: &Path) -> io::Result<(Device, String)> {
    use std::os::fd::AsRawFd;
    use std::os::unix::fs::OpenOptionsExt;

    /// The kernel puts the first free number in place of `%d`.
    const NAME: &[u8] = b"dot16-%d";
    let checked = |status| if status < 0 { Err(io::Error::last_os_error()) } else { Ok(()) };

    let namespace = File::open(namespace)?;
    // SAFETY: the descriptor is open, and the call touches no memory.
    checked(unsafe { libc::setns(namespace.as_raw_fd(), libc::CLONE_NEWNET) })?;
    let file = File::options().read(true).write(true).custom_flags(libc::O_NONBLOCK).open("/dev/net/tun")?;
    // SAFETY: `ifreq` is plain data, for which zeros are valid.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    request.ifr_name.iter_mut().zip(NAME).for_each(|(to, &from)| *to = from as libc::c_char);
    request.ifr_ifru.ifru_flags = (libc::IFF_TUN | libc::IFF_NO_PI) as libc::c_short;
    // SAFETY: TUNSETIFF reads and writes one `ifreq`, which outlives the call.
    checked(unsafe { libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, &raw mut request) })?;
    let name = request.ifr_name.iter().take_while(|&&byte| byte != 0).map(|&byte| char::from(byte as u8));
    Ok((Device(file), name.collect()))
}

#[cfg(not(target_os = "linux"))]
fn enter_and_create(_namespace: &Path) -> io::Result<(Device, String)> {
    Err(io::Error::new(io::ErrorKind::Unsupported, "only Linux has network namespaces"))
}
