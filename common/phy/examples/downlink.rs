//! Measures the downlink receiver for `docs/downlink.md`: `downlink [bch|data|reading|control|cost]`.

#[path = "../tests/downlink/rig.rs"]
mod rig;

use std::time::Instant;

use dot16_core::world::Fading;
use dot16_dsp::to_db;
use dot16_phy::downlink::{DlIe, Ie, Node, SystemInfo, UscchConfig};
use dot16_phy::numerology::{Bandwidth, Numerology};
use rig::{Packet, Rig};

const CHANNELS: [(Fading, f64); 6] = [
    (Fading::None, 0.0),
    (Fading::PedA, 3.0),
    (Fading::PedB, 3.0),
    (Fading::VehA, 120.0),
    (Fading::VehA, 350.0),
    (Fading::VehB, 30.0),
];

fn cell(bandwidth: Bandwidth) -> SystemInfo {
    SystemInfo::new(Numerology { bandwidth, ..Numerology::default() }, 17)
}

fn bch() {
    const FRAMES: usize = 2000;
    println!("Lost of {FRAMES}: 5 MHz, Ped-B, 3 km/h\nSNR dB  PBCH  SBCH");
    for snr_db in [-10.0, -9.0, -8.0, -7.0, -6.0, -5.0] {
        let (mut rig, mut lost) = (Rig::new(cell(Bandwidth::Mhz5), Fading::PedB, 3.0, snr_db), [0; 2]);
        rig.tx.begin(0);
        for _ in 0..FRAMES {
            rig.pass(0);
            let soft = rig.rx.bch().expect("frame 0 has a BCH");
            lost[0] += usize::from(soft.pbch().is_none());
            lost[1] += usize::from(soft.sbch() != Some(rig.tx.sbch()));
        }
        println!("{snr_db:6} {:5} {:5}", lost[0], lost[1]);
    }
}

fn data() {
    const FRAMES: usize = 100;
    const POINTS: [(u8, f32); 5] = [(0, -5.0), (4, 3.0), (8, 12.0), (12, 20.0), (15, 30.0)];
    println!("Bursts of 10 LRUs lost of {FRAMES}, by (MCS, SNR dB): {POINTS:?}");
    for (fading, kmh) in CHANNELS {
        let lost = POINTS.map(|(mcs, snr_db)| {
            let mut rig = Rig::new(cell(Bandwidth::Mhz10), fading, kmh, snr_db);
            (0..FRAMES).filter(|frame| !rig.carries(frame % 5, Node { first: 38, count: 10 }, mcs)).count()
        });
        println!("{fading:?} {kmh} km/h: {lost:?}");
    }
}

fn reading() {
    const FRAMES: usize = 60;
    println!(
        "Means of {FRAMES} frames in dB: channel, SNR, SINR read, effective SINR; rms frequency error in Hz"
    );
    for ((fading, kmh), snr_db) in
        CHANNELS.into_iter().flat_map(|channel| [-8.0, 10.0, 35.0].map(|snr| (channel, snr)))
    {
        let (mut rig, mut sums) = (Rig::new(cell(Bandwidth::Mhz10), fading, kmh, snr_db), [0.0; 3]);
        rig.tx.begin(1);
        for reading in (0..FRAMES).map(|_| rig.pass(1)) {
            let values = [reading.sinr, reading.effective_sinr, reading.frequency_error_hz.powi(2)];
            sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += value / FRAMES as f32);
        }
        println!(
            "{fading:?} {kmh} km/h {snr_db:5} {:5.1} {:5.1} {:4.0}",
            to_db(sums[0]),
            to_db(sums[1]),
            sums[2].sqrt()
        );
    }
}

/// A frame with two IEs for `mask` in each subframe, and data on every other LRU.
fn load(rig: &mut Rig, mask: u16) -> Node {
    let node = rig.layout.dl_tree().fit(2..rig.layout.lrus(), usize::MAX).expect("there are LRUs");
    let ie = Ie::Dl(DlIe { resource: rig.layout.index(node), ..DlIe::default() });
    rig.tx.begin(1);
    for subframe in 0..rig.layout.subframes() {
        (0..2).for_each(|position| rig.tx.assignment(subframe, position, mask, &ie, 0.0));
        let tones = usize::from(node.count) * rig.layout.lru_tones(subframe);
        rig.tx.burst(subframe, node, &Packet::new(4, tones, rig.setup.seed + subframe as u64).symbols, 0.0);
    }
    node
}

fn control() {
    const FRAMES: usize = 300;
    println!("Ped-B: SNR dB, IEs missed of {}, false IEs for 4096 other masks", FRAMES * 10);
    let others: Vec<u16> = (1000..5096).collect();
    for snr_db in [-2.0, 0.0, 2.0, 4.0, 6.0, 20.0] {
        let (mut rig, mut heard, mut false_ies) =
            (Rig::new(cell(Bandwidth::Mhz10), Fading::PedB, 3.0, snr_db), 0, 0);
        for _ in 0..FRAMES {
            load(&mut rig, 7);
            rig.pass(1);
            for (mask, _) in (0..5).flat_map(|subframe| rig.rx.assignments(subframe, Some(7), &others)) {
                *if mask == 7 { &mut heard } else { &mut false_ies } += 1;
            }
        }
        println!("{snr_db:6} {:5} {false_ies:5}", FRAMES * 10 - heard);
    }
}

/// The least of many tries, in microseconds, which other processes on the machine disturb least.
fn least(mut work: impl FnMut()) -> u128 {
    let once = |_| {
        let start = Instant::now();
        work();
        start.elapsed().as_micros()
    };
    (0..500).map(once).min().unwrap_or_default()
}

fn cost() {
    println!("Microseconds for a full 10 MHz frame");
    for (fading, kmh) in [CHANNELS[2], CHANNELS[4]] {
        let info = SystemInfo { uscch: UscchConfig::for_load(Bandwidth::Mhz10, 8), ..cell(Bandwidth::Mhz10) };
        let mut rig = Rig::new(info, fading, kmh, 20.0);
        let node = load(&mut rig, 7);
        let (heard, mut symbols, mut snr) = ([rig.hear()], Vec::new(), Vec::new());
        let load = least(|| _ = rig.rx.load(&heard, 0, 1));
        let search = least(|| {
            rig.rx.load(&heard, 0, 1);
            (0..5).for_each(|subframe| _ = rig.rx.assignments(subframe, Some(9), &[0xffff]));
        });
        let equalise =
            least(|| (0..5).for_each(|subframe| rig.rx.equalise(subframe, node, &mut symbols, &mut snr)));
        let send = least(|| {
            rig.tx.begin(1);
            (1..4).for_each(|subframe| rig.tx.burst(subframe, node, &[1f32.into(); 46 * 96], 0.0));
            rig.tx.finish(0);
        });
        println!(
            "{fading:?} {kmh} km/h: load {load}, load and search {search}, equalise {equalise}, send {send}"
        );
    }
}

fn main() -> Result<(), String> {
    let all: [(&str, fn()); 5] =
        [("bch", bch), ("data", data), ("reading", reading), ("control", control), ("cost", cost)];
    for wanted in std::env::args().skip(1) {
        let (_, run) = all
            .iter()
            .find(|(name, _)| *name == wanted)
            .ok_or(format!("no measurement is named {wanted}"))?;
        run();
    }
    Ok(())
}
