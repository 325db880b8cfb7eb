//! Writes what cells trace as a capture for Wireshark, in emulated time. `docs/wireshark.md` has the format.

mod packet;
mod pcapng;

use std::collections::BTreeMap;
use std::io::{self, Write};

use dot16_core::{NodeId, Trace};
use dot16_dsp::Sample;
use dot16_phy::numerology::FRAMES_PER_SECOND;

/// What a run's capture is called.
pub const FILE_NAME: &str = "mac.pcapng";

/// Cells trace a downlink burst before its time and an uplink burst after it, so traces wait this many frames
/// to be put in order.
const HELD_FRAMES: Sample = 8;

/// A capture under way, with one interface for each cell.
pub struct Capture<W: Write> {
    out: W,
    sample_rate: Sample,
    interfaces: BTreeMap<NodeId, u32>,
    held: Vec<(NodeId, Sample, Trace)>,
    sequence: u16,
}

impl<W: Write> Capture<W> {
    /// Begins a capture of the named cells and relays. `out` should be buffered.
    pub fn new<'a>(
        mut out: W,
        sample_rate: u32,
        cells: impl IntoIterator<Item = (NodeId, &'a str)>,
    ) -> io::Result<Self> {
        pcapng::write_section(&mut out)?;
        let mut interfaces = BTreeMap::new();
        for (index, (cell, name)) in (0..).zip(cells) {
            pcapng::write_interface(&mut out, name)?;
            interfaces.insert(cell, index);
        }
        Ok(Self { out, sample_rate: sample_rate.into(), interfaces, held: Vec::new(), sequence: 0 })
    }

    /// Adds traces, each with its node and time. Those of other nodes, and snapshots, are left out.
    pub fn add(&mut self, traces: impl IntoIterator<Item = (NodeId, Sample, Trace)>) -> io::Result<()> {
        self.held.extend(traces);
        let latest = self.held.iter().map(|&(_, at, _)| at).max().unwrap_or(0);
        self.release(latest - HELD_FRAMES * self.frame_len())
    }

    /// Writes what is still held, and flushes.
    pub fn finish(mut self) -> io::Result<W> {
        self.release(Sample::MAX)?;
        self.out.flush()?;
        Ok(self.out)
    }

    fn frame_len(&self) -> Sample {
        self.sample_rate / Sample::from(FRAMES_PER_SECOND)
    }

    fn release(&mut self, until: Sample) -> io::Result<()> {
        self.held.sort_by_key(|&(node, at, _)| (at, node));
        let due = self.held.partition_point(|&(_, at, _)| at <= until);
        let frame_len = self.frame_len();
        for (cell, at, trace) in self.held.drain(..due) {
            let Some(&interface) = self.interfaces.get(&cell) else { continue };
            let at = at.max(0);
            let microseconds = (i128::from(at) * 1_000_000 / i128::from(self.sample_rate)) as u64;
            let frame = (at / frame_len) as u32;
            let mut write =
                |packet: Vec<u8>| pcapng::write_packet(&mut self.out, interface, microseconds, &packet);
            match trace {
                Trace::Pdus { uplink, bytes } => {
                    for pdu in packet::split(&bytes) {
                        write(packet::of_pdu(cell, uplink, self.sequence, frame, pdu))?;
                        self.sequence = self.sequence.wrapping_add(1);
                    }
                }
                Trace::Signal { kind, address, bytes } => {
                    write(packet::of_signal(cell, kind, address, frame, &bytes))?
                }
                Trace::FrameMap { .. } | Trace::Constellation { .. } | Trace::Attempt { .. } => {}
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use dot16_core::Signal;

    use super::*;

    #[test]
    fn packets_come_out_in_order_of_time_on_their_cells_interface() {
        let signal = || Trace::Signal { kind: Signal::Pbch, address: 0, bytes: vec![1, 2, 3].into() };
        let (west, east) = (NodeId(1), NodeId(2));
        let mut capture = Capture::new(Vec::new(), 11_200_000, [(west, "west"), (east, "east")]).unwrap();
        capture.add([(east, 112_000, signal()), (NodeId(9), 0, signal())]).unwrap();
        capture.add([(west, 56_000, signal()), (west, 11_200_000, signal())]).unwrap();
        let file = capture.finish().unwrap();

        let words: Vec<u32> = file.as_chunks().0.iter().map(|word| u32::from_le_bytes(*word)).collect();
        let (mut rest, mut packets) = (&words[..], Vec::new());
        while let [kind, length, ..] = *rest {
            let block;
            (block, rest) = rest.split_at(length as usize / 4);
            assert_eq!(block.last(), Some(&length));
            packets.extend((kind == 6).then(|| (block[2], block[4])));
        }
        assert_eq!(packets, [(0, 5_000), (1, 10_000), (0, 1_000_000)]);
    }
}
