//! The three pcapng blocks that a capture needs.

use std::io::{self, Write};

const SECTION: u32 = 0x0A0D_0D0A;
const INTERFACE: u32 = 1;
const PACKET: u32 = 6;

const BYTE_ORDER: u32 = 0x1A2B_3C4D;
const VERSION_1_0: u32 = 1;
const UNKNOWN_LENGTH: u32 = u32::MAX;
const ETHERNET: u32 = 1;
const NO_SNAP_LENGTH: u32 = 0;
const NAME_OPTION: u32 = 2;
const END_OF_OPTIONS: [u8; 4] = [0; 4];

fn write_block(out: &mut impl Write, kind: u32, words: &[u32], bytes: &[u8]) -> io::Result<()> {
    let padded = bytes.len().next_multiple_of(4);
    let length = (4 * (3 + words.len()) + padded) as u32;
    [kind, length].iter().chain(words).try_for_each(|word| out.write_all(&word.to_le_bytes()))?;
    out.write_all(bytes)?;
    out.write_all(&[0; 3][..padded - bytes.len()])?;
    out.write_all(&length.to_le_bytes())
}

pub fn write_section(out: &mut impl Write) -> io::Result<()> {
    write_block(out, SECTION, &[BYTE_ORDER, VERSION_1_0, UNKNOWN_LENGTH, UNKNOWN_LENGTH], &[])
}

pub fn write_interface(out: &mut impl Write, name: &str) -> io::Result<()> {
    let name = &name.as_bytes()[..name.len().min(u16::MAX.into())];
    let mut rest = name.to_vec();
    rest.resize(name.len().next_multiple_of(4), 0);
    rest.extend(END_OF_OPTIONS);
    write_block(out, INTERFACE, &[ETHERNET, NO_SNAP_LENGTH, NAME_OPTION | (name.len() as u32) << 16], &rest)
}

pub fn write_packet(
    out: &mut impl Write,
    interface: u32,
    microseconds: u64,
    packet: &[u8],
) -> io::Result<()> {
    let length = packet.len() as u32;
    write_block(
        out,
        PACKET,
        &[interface, (microseconds >> 32) as u32, microseconds as u32, length, length],
        packet,
    )
}

#[cfg(test)]
mod tests {
    #[test]
    fn an_interfaces_options_are_padded_and_ended() {
        let mut block = Vec::new();
        super::write_interface(&mut block, "tower").unwrap();
        assert_eq!(block[16..], *b"\x02\0\x05\0tower\0\0\0\0\0\0\0\x24\0\0\0");
    }
}
