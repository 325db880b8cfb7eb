use dot16_channel::{Link, LinkSetup};
use dot16_core::world::Fading;
use dot16_dsp::Sample;
use dot16_phy::acquire::{Acquirer, Lock, Progress};
use dot16_phy::downlink::{
    AmcZone, Layout, Mimo, Partitioning, RelayZone, SystemInfo, Transmitter, UscchConfig,
};
use dot16_phy::numerology::{Bandwidth, CyclicPrefix, Numerology, Ratio};

use crate::cell;
use crate::rig::{POWER_DBM, Rig, setup};

const FIRST_FRAME: u32 = 9001;

/// Feeds frames, each in two pieces, until the acquirer ends. The cell's frame `FIRST_FRAME` begins at 0.
fn acquire(mut acquirer: Acquirer, info: SystemInfo, short_bch: bool, setup: LinkSetup) -> Option<Lock> {
    let (mut tx, mut link) = (Transmitter::new(Layout::new(info), POWER_DBM, short_bch), Link::new(setup));
    let len = info.numerology.bandwidth.frame_len() as Sample;
    for count in 0..48 {
        tx.begin(FIRST_FRAME + count);
        let start = Sample::from(count) * len;
        let first = link.pass(&[tx.finish(start)], start..start + len / 7);
        for heard in [first, link.pass(&[], start + len / 7..start + len)] {
            match acquirer.feed(&[heard]) {
                Progress::Acquired(lock) => return Some(lock),
                Progress::Nothing => return None,
                Progress::Pending | Progress::Synced { .. } => {}
            }
        }
    }
    panic!("the acquirer neither locked nor gave up");
}

#[test]
fn a_cell_is_acquired_blindly_with_its_time_and_frequency() {
    let unusual = SystemInfo {
        numerology: Numerology {
            bandwidth: Bandwidth::Mhz10,
            cyclic_prefix: CyclicPrefix::Sixteenth,
            ratio: Ratio::SixTwo,
        },
        cell_id: 63,
        antennas: 4,
        partitioning: Partitioning::Fractional,
        subbands: 3,
        amc_zone: AmcZone::Band,
        mimo: Mimo::MultiUser,
        midamble: false,
        relay_zone: RelayZone::Narrow,
        long_range: true,
        uscch: UscchConfig {
            quarter_rate: true,
            period: 2,
            pc_repetition: 4,
            ..UscchConfig::for_load(Bandwidth::Mhz10, 99)
        },
        change_count: 21,
    };
    assert_eq!(SystemInfo::from_bytes(&unusual.to_bytes()), Some(unusual));
    for (info, short_bch, snr_db, offset_hz) in
        [(cell(Bandwidth::Mhz5, 7), false, -5.0, 48_000.0), (unusual, true, 0.0, -31_234.0)]
    {
        let (bandwidth, delay) = (info.numerology.bandwidth, 300);
        let setup = LinkSetup { offset_hz, delay, ..setup(&info, Fading::PedB, 3.0, snr_db) };
        let lock = acquire(Acquirer::new(bandwidth, 2.5e9), info, short_bch, setup).unwrap();
        assert_eq!(lock.info, info);
        let late =
            lock.frame_start - Sample::from(lock.frame - FIRST_FRAME) * bandwidth.frame_len() as Sample;
        let late_us = (late - Sample::from(delay)) as f64 * 1e6 / f64::from(bandwidth.sample_rate());
        assert!((-0.4..1.6).contains(&late_us), "{late_us} us after the first path");
        assert!((lock.offset_hz - offset_hz).abs() < 150.0, "{lock:?}");
    }
}

#[test]
fn it_gives_up_on_noise_and_on_unsuitable_cells() {
    let (info, acquirer) = (cell(Bandwidth::Mhz5, 7), || Acquirer::new(Bandwidth::Mhz5, 2.5e9));
    let finds =
        |acquirer, snr_db| acquire(acquirer, info, false, setup(&info, Fading::None, 0.0, snr_db)).is_some();
    assert!(finds(acquirer().wanting(7), 10.0));
    assert!(!finds(acquirer().wanting(8), 10.0) && !finds(acquirer().avoiding(&[3, 7]), 10.0));
    assert!(!finds(acquirer(), -50.0));
}

#[test]
fn the_bch_decodes_at_its_target_sinrs() {
    let mut rigs = [-8.0, -6.0].map(|snr_db| Rig::new(cell(Bandwidth::Mhz5, 2), Fading::PedB, 3.0, snr_db));
    let lost = rigs.each_mut().map(|rig| {
        rig.tx.begin(0);
        (0..300).fold([0, 0], |[pbch, sbch], _| {
            rig.pass(0);
            let soft = rig.rx.bch().unwrap();
            [pbch + u32::from(soft.pbch().is_none()), sbch + u32::from(soft.sbch() != Some(rig.tx.sbch()))]
        })
    });
    // At a true rate of 1%, more than 8 of 300 has a chance of 0.4%.
    assert!(lost[0][0] <= 8 && lost[1][1] <= 8, "{lost:?}");
}

#[test]
fn four_superframes_together_give_an_sbch_that_none_gives_alone() {
    let mut rig = Rig::new(cell(Bandwidth::Mhz5, 2), Fading::None, 0.0, -14.0);
    let heard = [16, 20, 24, 28].map(|frame| {
        rig.tx.begin(frame);
        rig.pass(frame);
        rig.rx.bch().unwrap()
    });
    assert!(heard.iter().all(|soft| soft.sbch().is_none()));
    let [mut sum, later @ ..] = heard;
    later.iter().for_each(|soft| sum.combine(soft));
    assert_eq!(sum.sbch(), Some(rig.tx.sbch()));
}
