use std::f64::consts::TAU;

use dot16_dsp::{Iq, IqBlock, Rng, Sample, from_db, stream, to_db};
use rand::Rng as _;

use super::*;
use crate::numerology::{Bandwidth, CyclicPrefix, Numerology, SUPERFRAME};
use crate::ofdm::Ofdm;

/// ITU-R M.1225 pedestrian B: delays in microseconds and powers in decibels.
const PED_B: &[(f32, f32)] = &[(0.0, 0.0), (0.2, -0.9), (0.8, -4.9), (1.2, -8.0), (2.3, -7.8), (3.7, -23.9)];
const ONE_PATH: &[(f32, f32)] = &[(0.0, 0.0)];

/// A cell as it reaches the receiver. Noise has a power of 1 in each tone.
#[derive(Clone, Copy)]
struct Cell {
    id: u8,
    snr_db: f32,
    delay_us: f32,
    paths: &'static [(f32, f32)],
}

fn cell(id: u8, snr_db: f32) -> Cell {
    Cell { id, snr_db, delay_us: 0.0, paths: ONE_PATH }
}

fn gaussian(random: &mut Rng) -> Iq {
    Iq::from_polar(
        (-(1.0 - random.random::<f32>()).ln()).sqrt(),
        std::f32::consts::TAU * random.random::<f32>(),
    )
}

/// The response on each tone at one antenna. Paths have random phases, and the mean power is the cell's.
fn response(bandwidth: Bandwidth, cell: Cell, random: &mut Rng) -> Vec<Iq> {
    let mut tones = vec![Iq::ZERO; bandwidth.tones()];
    for &(delay_us, db) in cell.paths {
        let gain = Iq::from_polar(from_db(db).sqrt(), gaussian(random).arg());
        let slope = -(TAU * 0.010_937_5) as f32 * (delay_us + cell.delay_us);
        (0..)
            .zip(&mut tones)
            .for_each(|(at, tone)| *tone += gain * Iq::cis(slope * bandwidth.subcarrier(at) as f32));
    }
    let power = tones.iter().map(Iq::norm_sqr).sum::<f32>() / tones.len() as f32;
    tones.iter().map(|tone| tone * (from_db(cell.snr_db) / power).sqrt()).collect()
}

/// The tones of an S-SCH symbol at each of two antennas.
fn symbol(bandwidth: Bandwidth, cells: &[Cell], random: &mut Rng) -> [Vec<Iq>; 2] {
    [(); 2].map(|()| {
        let mut heard: Vec<Iq> = (0..bandwidth.tones()).map(|_| gaussian(random)).collect();
        let mut sent = heard.clone();
        for &cell in cells {
            write(bandwidth, cell.id, 0, 1.0, &mut sent);
            let through = sent.iter().zip(response(bandwidth, cell, random));
            heard.iter_mut().zip(through).for_each(|(heard, (sent, gain))| *heard += sent * gain);
        }
        heard
    })
}

/// Feeds a searcher from `from` on, half a frame at a time. Frame 0 starts at sample 0, and two symbols of random data
/// follow each SCH.
fn search(numerology: Numerology, cells: &[Cell], offset_hz: f64, from: Sample, random: &mut Rng) -> Search {
    let bandwidth = numerology.bandwidth;
    let (frame_len, symbol_len) = (bandwidth.frame_len(), numerology.symbol_len());
    let responses =
        [(); 2].map(|()| cells.iter().map(|&cell| response(bandwidth, cell, random)).collect::<Vec<_>>());
    let (mut ofdm, mut searcher) = (Ofdm::new(numerology), Searcher::new(bandwidth));
    let (mut tones, mut samples) = (vec![Iq::ZERO; bandwidth.tones()], vec![Iq::ZERO; symbol_len]);
    // Uniform noise is cheap, and every sum that the receiver takes of it is Gaussian.
    let reach = (1.5 * bandwidth.fft_size() as f32).sqrt();
    for frame in (from as usize / frame_len..).take(10) {
        let start = (frame * frame_len) as Sample;
        let mut uniform = || reach * (2.0 * random.random::<f32>() - 1.0);
        let mut air: Vec<Iq> = (0..2 * frame_len).map(|_| Iq::new(uniform(), uniform())).collect();
        for (index, symbol) in (0..cells.len()).flat_map(|index| (0..3).map(move |symbol| (index, symbol))) {
            match symbol {
                0 => write(bandwidth, cells[index].id, frame as u32, 1.0, &mut tones),
                _ => tones.fill_with(|| gaussian(random)),
            }
            for (antenna, responses) in responses.iter().enumerate() {
                let faded: Vec<Iq> =
                    tones.iter().zip(&responses[index]).map(|(tone, gain)| tone * gain).collect();
                ofdm.modulate(&faded, &mut samples);
                for (at, sample) in (symbol * symbol_len..).zip(&samples) {
                    let turns = offset_hz * (start as f64 + at as f64) / f64::from(bandwidth.sample_rate());
                    air[antenna * frame_len + at] += sample * Iq::cis((TAU * turns.fract()) as f32);
                }
            }
        }
        let skip = (from - start).max(0) as usize;
        let cut = (skip + frame_len) / 2;
        for part in [skip..cut, cut..frame_len] {
            let both = [&air[part.clone()], &air[frame_len..][part.clone()]].concat();
            match searcher.feed(&[IqBlock::pack(start + part.start as Sample, 3, &both)]) {
                Search::Pending => {}
                outcome => return outcome,
            }
        }
    }
    Search::Pending
}

/// Searches from a random time with an offset of up to 20 ppm of 2.5 GHz, and checks all that is found.
fn acquire(numerology: Numerology, cells: &[Cell], trial: u64) -> Found {
    let mut random = stream(trial, &["acquire"]);
    let frame_len = numerology.bandwidth.frame_len() as Sample;
    let offset_hz =
        [50e3, -50e3].get(trial as usize).copied().unwrap_or_else(|| random.random_range(-50e3..50e3));
    let from = random.random_range(0..4 * frame_len);
    let Search::Found(found) = search(numerology, cells, offset_hz, from, &mut random) else {
        panic!("{numerology:?}, trial {trial}: no cell")
    };
    let context = format!("{numerology:?}, trial {trial}, {offset_hz} Hz: {found:?}");
    assert_eq!(
        (found.bandwidth, found.cyclic_prefix),
        (numerology.bandwidth, numerology.cyclic_prefix),
        "{context}"
    );
    assert_eq!(found.cells[0].cell_id, cells[0].id, "{context}");
    assert!((found.frequency_offset_hz - offset_hz).abs() < 400.0, "{context}");
    let frame = (found.frame_start + frame_len / 2) / frame_len;
    assert_eq!(found.frame_in_superframe, frame as u32 % SUPERFRAME, "{context}");
    assert!(
        (found.frame_start - frame * frame_len).abs() <= 2 * numerology.bandwidth.scale() as Sample,
        "{context}"
    );
    found
}

#[test]
fn every_bandwidth_and_prefix_is_found_blindly() {
    for (trial, bandwidth) in (0..).zip(Bandwidth::ALL) {
        for cyclic_prefix in [CyclicPrefix::Eighth, CyclicPrefix::Sixteenth] {
            let numerology = Numerology { bandwidth, cyclic_prefix, ..Numerology::default() };
            let found = acquire(numerology, &[cell(21 * trial as u8, 30.0 - 10.0 * trial as f32)], trial);
            assert_eq!(found.cells.len(), 1, "{found:?}");
        }
    }
}

#[test]
fn a_cell_is_found_at_minus_five_decibels_through_multipath() {
    for trial in 0..24 {
        let cyclic_prefix = [CyclicPrefix::Eighth, CyclicPrefix::Sixteenth][trial as usize % 2];
        let cells = [Cell { paths: PED_B, ..cell(2 * trial as u8, -5.0) }];
        acquire(Numerology { cyclic_prefix, ..Numerology::default() }, &cells, trial);
    }
}

#[test]
fn cells_that_share_the_primary_are_told_apart() {
    let cells = [(7, 12.0, 0.0), (8, 9.0, 2.0), (10, 6.0, 3.0), (33, 0.0, 1.0)]
        .map(|(id, snr_db, delay_us)| Cell { id, snr_db, delay_us, paths: PED_B });
    for trial in 0..4 {
        let found = acquire(Numerology::default(), &cells, trial);
        assert_eq!(found.cells.iter().map(|cell| cell.cell_id).collect::<Vec<_>>(), [7, 8, 10, 33]);
    }
}

#[test]
fn noise_and_silence_hold_no_cell() {
    let mut random = stream(0, &["noise"]);
    for _ in 0..20 {
        assert_eq!(search(Numerology::default(), &[], 0.0, 0, &mut random), Search::Nothing);
    }
    for level in [0.0, 1.0, 1e-30, 1e30, f32::NAN, f32::INFINITY] {
        let block = IqBlock::pack(0, 1, &vec![Iq::from(level); 9 * Bandwidth::Mhz5.frame_len()]);
        assert_eq!(Searcher::new(Bandwidth::Mhz5).feed(&[block]), Search::Nothing, "{level}");
        let tones = vec![Iq::from(level); Bandwidth::Mhz5.tones()];
        assert_eq!(Meter::new(Bandwidth::Mhz5).survey(&[&tones]), [], "{level}");
    }
}

#[test]
fn the_meter_reads_power_and_delay() {
    let (bandwidth, mut random) = (Bandwidth::Mhz10, stream(0, &["meter"]));
    for (snr_db, delay_us, paths) in [(30.0, -8.0, ONE_PATH), (10.0, 14.0, PED_B), (-5.0, 1.3, PED_B)] {
        let [first, second] = symbol(bandwidth, &[Cell { id: 40, snr_db, delay_us, paths }], &mut random);
        let mut meter = Meter::new(bandwidth);
        let seen = meter.measure_each(&[&first, &second], &[40])[0];
        assert!(seen.detected && (to_db(seen.power) - snr_db).abs() < 1.0, "{snr_db} dB: {seen:?}");
        assert!((seen.delay / 11.2 - delay_us).abs() < 0.2, "{delay_us} µs: {seen:?}");
        assert!(!meter.measure_each(&[&first, &second], &[43])[0].detected);
    }
}

#[test]
fn a_cell_is_measured_under_a_stronger_one_of_its_segment() {
    let (bandwidth, mut random) = (Bandwidth::Mhz10, stream(0, &["cancel"]));
    let cells = [cell(4, 25.0), cell(7, 10.0)].map(|cell| Cell { paths: PED_B, ..cell });
    let [first, second] = symbol(bandwidth, &cells, &mut random);
    for (seen, cell) in Meter::new(bandwidth).measure_each(&[&first, &second], &[4, 7]).iter().zip(cells) {
        assert!(seen.detected && (to_db(seen.power) - cell.snr_db).abs() < 1.5, "{seen:?}");
    }
}

#[test]
fn symbols_have_the_nominal_power_and_low_peaks() {
    for bandwidth in Bandwidth::ALL {
        let numerology = Numerology { bandwidth, ..Numerology::default() };
        let (mut tones, mut samples) =
            (vec![Iq::ZERO; bandwidth.tones()], vec![Iq::ZERO; numerology.symbol_len()]);
        let mut ofdm = Ofdm::new(numerology);
        for (cell_id, frame) in (0..CELL_IDS).map(|id| (id, 0)).chain([(0, 1)]) {
            write(bandwidth, cell_id, frame, 1.0, &mut tones);
            ofdm.modulate(&tones, &mut samples);
            let powers =
                samples[numerology.cp_len()..].iter().map(|sample| sample.norm_sqr() / tones.len() as f32);
            assert!((powers.clone().sum::<f32>() / bandwidth.fft_size() as f32 - 1.0).abs() < 1e-3);
            let peak_db = to_db(powers.fold(0.0, f32::max));
            assert!(peak_db < 7.5, "{bandwidth:?}, cell {cell_id}: {peak_db} dB");
        }
    }
}
