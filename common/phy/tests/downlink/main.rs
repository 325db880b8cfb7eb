//! The downlink from bits to bits, through the channel emulator.

mod acquisition;
mod control;
mod data;
mod rig;
mod spatial;

use dot16_phy::downlink::SystemInfo;
use dot16_phy::numerology::{Bandwidth, CyclicPrefix, Numerology, Ratio};

fn cell(bandwidth: Bandwidth, cell_id: u8) -> SystemInfo {
    SystemInfo::new(Numerology { bandwidth, ..Numerology::default() }, cell_id)
}

fn numerologies() -> impl Iterator<Item = Numerology> {
    let shapes = [Ratio::FourFour, Ratio::FiveThree, Ratio::SixTwo]
        .map(|ratio| [CyclicPrefix::Eighth, CyclicPrefix::Sixteenth].map(|prefix| (ratio, prefix)));
    Bandwidth::ALL.into_iter().flat_map(move |bandwidth| {
        shapes.into_iter().flatten().map(move |(ratio, cyclic_prefix)| Numerology {
            bandwidth,
            cyclic_prefix,
            ratio,
        })
    })
}
