//! Named network namespaces, managed through iproute2 so that `ip netns exec` can enter them.

use std::io::ErrorKind;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::Error;
use crate::device::Device;

pub struct Namespace {
    name: String,
    /// Whether it did not exist before the run.
    is_ours: bool,
}

fn ip(arguments: &[&str]) -> Result<(), Error> {
    // `ip` lives in sbin, which an ordinary user's path may lack.
    let run = |program| Command::new(program).args(arguments).env("LC_ALL", "C").output();
    let output = run("ip").or_else(|_| run("/sbin/ip")).map_err(Error::NoIp)?;
    let complaint = String::from_utf8_lossy(&output.stderr).trim().to_owned();
    if output.status.success() {
        Ok(())
    } else if ["not permitted", "Permission denied"].iter().any(|refusal| complaint.contains(refusal)) {
        Err(Error::Privilege(complaint))
    } else {
        Err(Error::Ip { arguments: arguments.join(" "), complaint })
    }
}

fn path(name: &str) -> PathBuf {
    Path::new("/run/netns").join(name)
}

impl Namespace {
    pub fn open(name: &str) -> Result<Self, Error> {
        if path(name).exists() {
            return Ok(Self { name: name.to_owned(), is_ours: false });
        }
        ip(&["netns", "add", name])?;
        let namespace = Self { name: name.to_owned(), is_ours: true };
        namespace.ip(&["link", "set", "lo", "up"])?;
        Ok(namespace)
    }

    fn ip(&self, arguments: &[&str]) -> Result<(), Error> {
        ip(&[&["-netns", &self.name], arguments].concat())
    }

    /// Makes a point-to-point device that is up, with a route to `peer`.
    pub fn add_device(&self, address: IpAddr, peer: IpAddr) -> Result<Device, Error> {
        let (device, name) = Device::create(&path(&self.name)).map_err(|cause| match cause.kind() {
            ErrorKind::PermissionDenied => Error::Privilege(cause.to_string()),
            _ => Error::Device { namespace: self.name.clone(), cause },
        })?;
        // Without a link-local address the kernel sends no router solicitations of its own over the air.
        // A kernel without IPv6 refuses this, and sends none either.
        let _ = self.ip(&["link", "set", &name, "addrgenmode", "none"]);
        self.ip(&["link", "set", &name, "up"])?;
        self.ip(&["address", "add", &address.to_string(), "peer", &peer.to_string(), "dev", &name])?;
        Ok(device)
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        if self.is_ours {
            // It fails only if someone has removed the namespace already.
            let _ = ip(&["netns", "delete", &self.name]);
        }
    }
}
