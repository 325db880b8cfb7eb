//! Named network namespaces, managed through iproute2 so that `ip netns exec` can enter them.

use std::io::ErrorKind;
use std::net::IpAddr;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use crate::Error;
use crate::device::Device;

pub struct Namespace {
    name: String,
    /// For one that did not exist before the run: see [`start_remover`].
    remover: Option<Child>,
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

/// Starts a shell that deletes the namespace when its input closes, which even a SIGKILL of this process does.
fn start_remover(name: &str) -> Result<Child, Error> {
    const SCRIPT: &str = r#"trap '' HUP INT TERM; read -r _; PATH=$PATH:/sbin exec ip netns delete "$0""#;
    let mut shell = Command::new("/bin/sh");
    shell.args(["-c", SCRIPT, name]).process_group(0);
    shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().map_err(Error::NoIp)
}

fn path(name: &str) -> PathBuf {
    Path::new("/run/netns").join(name)
}

impl Namespace {
    pub fn open(name: &str) -> Result<Self, Error> {
        if path(name).exists() {
            return Ok(Self { name: name.to_owned(), remover: None });
        }
        ip(&["netns", "add", name])?;
        let remover = start_remover(name).inspect_err(|_| drop(ip(&["netns", "delete", name])))?;
        let namespace = Self { name: name.to_owned(), remover: Some(remover) };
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
        if let Some(remover) = &mut self.remover {
            // Waiting closes its input. It fails only if someone has removed the namespace already.
            let _ = remover.wait();
        }
    }
}
