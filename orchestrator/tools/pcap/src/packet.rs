//! The Ethernet packets that carry PDUs and signals to Wireshark's dissectors.

use dot16_core::{NodeId, Signal};
use dot16_mac::{HEADER_BYTES, Item, parse_burst};

/// WiMAX MAC-to-MAC, which stock Wireshark dissects.
const M2M: u16 = 0x08F0;
const M2M_FRAME_NUMBER: u8 = 2;
const M2M_BURST: u8 = 9;
/// IEEE's first local experimental EtherType, which `wireshark/dot16.lua` dissects.
const SIGNAL: u16 = 0x88B5;

/// Stands for every station of a cell: the CID tells them apart.
const STATIONS: [u8; 6] = [2, 0, 0, 0, 0, 0];

fn ethernet(cell: NodeId, uplink: bool, ether_type: u16) -> Vec<u8> {
    let (to, from) = if uplink { (cell.address(), STATIONS) } else { (STATIONS, cell.address()) };
    [&to[..], &from, &ether_type.to_be_bytes()].concat()
}

/// The PDUs of a burst, without its padding. From a damaged one on, the rest stays in one piece.
pub fn split(burst: &[u8]) -> impl Iterator<Item = &[u8]> {
    parse_burst(burst).scan(burst, |rest, item| {
        let length = match item {
            Ok(Item::Pdu(pdu)) => pdu.bytes.len(),
            Ok(Item::Request(_)) => HEADER_BYTES,
            Err(_) => rest.len(),
        };
        rest.split_off(..length).filter(|pdu| !pdu.is_empty())
    })
}

pub fn of_pdu(cell: NodeId, uplink: bool, sequence: u16, frame: u32, pdu: &[u8]) -> Vec<u8> {
    let pdu = &pdu[..pdu.len().min(u16::MAX.into())];
    let mut packet = ethernet(cell, uplink, M2M);
    packet.extend(sequence.to_be_bytes());
    packet.extend(2u16.to_be_bytes());
    packet.extend([M2M_FRAME_NUMBER, 3]);
    packet.extend(&frame.to_be_bytes()[1..]);
    packet.push(M2M_BURST);
    match (pdu.len() as u16).to_be_bytes() {
        [0, short @ ..0x80] => packet.push(short),
        [high, low] => packet.extend([0x82, high, low]),
    }
    packet.extend(pdu);
    packet
}

pub fn of_signal(cell: NodeId, kind: Signal, address: u16, frame: u32, bytes: &[u8]) -> Vec<u8> {
    let mut packet = ethernet(cell, kind == Signal::Cqich, SIGNAL);
    packet.push(match kind {
        Signal::Pbch => 0,
        Signal::Sbch => 1,
        Signal::Assignment => 2,
        Signal::Pmap => 3,
        Signal::Cqich => 4,
    });
    packet.extend(&frame.to_be_bytes()[1..]);
    packet.extend(address.to_be_bytes());
    packet.extend(bytes);
    packet
}

#[cfg(test)]
mod tests {
    use dot16_mac::{Cid, PADDING, write_pdu};

    use super::*;

    #[test]
    fn a_burst_splits_into_its_pdus_and_keeps_what_is_damaged() {
        let mut burst = Vec::new();
        [5, 200, 7].iter().for_each(|&length| write_pdu(Cid(700), &vec![0; length], &mut burst));
        burst.extend([PADDING; 3]);
        assert!(split(&burst).map(<[u8]>::len).eq([15, 210, 17]));
        burst[30] ^= 1;
        assert!(split(&burst).map(<[u8]>::len).eq([15, 230]));
    }
}
