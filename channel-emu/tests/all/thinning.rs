//! Weak paths are thinned, and the interference keeps its power, its timing and its spectrum.

use dot16_core::world::{Fading, Tuning};
use dot16_dsp::{Fft, Kernel, Noise, stream};

use super::*;

const LEN: usize = 4096;
const CELLS: u16 = 40;
const LISTENER: NodeId = NodeId(100);
const UNTHINNED: Tuning = Tuning { hold_gains: true, threads: 1, ..Tuning::EXACT };
const THINNED: Tuning = Tuning { thin_taps: true, thin_paths: true, ..UNTHINNED };

/// Cells whose losses to a listener rise as in a large grid, from 0 dB for the first.
fn network(seed: u64, tuning: Tuning) -> World {
    let cells = (1..=CELLS).map(|id| Radio { role: Role::Base, ..radio(id, 0.0) });
    let listener = Radio { antennas: 2, ..radio(LISTENER.0, 1.0) };
    let links = (1..=CELLS).map(|id| loss([NodeId(id), LISTENER], loss_db(id))).collect();
    World { seed, tuning, links, fading: Fading::PedB, ..plain_world(cells.chain([listener]).collect()) }
}

fn loss_db(cell: u16) -> f64 {
    19.0 * f64::from(cell).log10()
}

/// Noise with unit power in each of `bins`, for the samples of `time`.
fn signal(id: u16, bins: Range<usize>, time: Range<usize>) -> Vec<Iq> {
    let mut samples = vec![Iq::ZERO; LEN];
    Noise::new(Kernel::best(), &mut stream(id.into(), &[])).add(1.0 / LEN as f32, &mut samples[bins]);
    Fft::inverse(LEN).run(&mut samples);
    samples[..time.start].fill(Iq::ZERO);
    samples[time.end..].fill(Iq::ZERO);
    samples
}

fn listen(world: World, sent: &[Activity]) -> Vec<Iq> {
    let radios = [sent, &[listens(LISTENER, 0..LEN as Sample)]].concat();
    samples(&hear(&mut Medium::new(world), 0..LEN as Sample, radios), 0)
}

fn everyone(signal: impl Fn(u16) -> Vec<Iq>) -> Vec<Activity> {
    (1..=CELLS).map(|id| sends(NodeId(id), burst(0, 1, &signal(id)))).collect()
}

#[test]
fn each_band_and_time_keeps_its_mean_power() {
    const SEEDS: u64 = 600;
    const BAND: usize = LEN / 4;
    // The near cells keep to the first band. The far ones share two more, and half of them fall silent midway.
    let band = |id: u16| if id <= 8 { 0 } else { 1 + usize::from(id % 2) };
    let halves = |id: u16| if id > 8 && id % 4 < 2 { 1 } else { 2 };
    let sent = everyone(|id| signal(id, band(id) * BAND..(band(id) + 1) * BAND, 0..halves(id) * LEN / 2));
    let (mut powers, mut fft) = ([[0.0; 4]; 2], Fft::forward(LEN / 2));
    for seed in 0..SEEDS {
        let mut heard = listen(network(seed, THINNED), &sent);
        fft.run(&mut heard);
        for (power, bins) in powers.as_flattened_mut().iter_mut().zip(heard.chunks(BAND / 2)) {
            *power +=
                10f64.powf(power_db(&bins[16..bins.len() - 16]) / 10.0) / (SEEDS as usize * LEN / 2) as f64;
        }
    }
    for (half, powers) in powers.iter().enumerate() {
        for (index, power) in powers[..3].iter().enumerate() {
            let senders = (1..=CELLS).filter(|&id| band(id) == index && half < halves(id));
            let expected: f64 = senders.map(|id| 10f64.powf(-loss_db(id) / 10.0)).sum();
            assert_near(10.0 * (power / expected).log10(), 0.0, 0.3);
        }
        assert!(powers[3] < powers[2] / 100.0, "the empty band has {}", powers[3]);
    }
}

/// The energy that `heard` has of `sent`, over the delays of Ped-B, and how many of its taps hold any.
fn found(heard: &[Iq], sent: &[Iq]) -> (f32, usize) {
    let tap =
        |delay: usize| heard[delay..].iter().zip(sent).map(|(y, x)| y * x.conj()).sum::<Iq>() / LEN as f32;
    let powers = [0, 2, 9, 13, 26].map(|delay| tap(delay).norm_sqr());
    let sum = powers.iter().sum();
    (sum, powers.iter().filter(|&&power| power > sum / 300.0).count())
}

/// What one cell adds to a window in which all send: the difference that turning its signal over makes.
fn part_of(cell: u16, world: &World, signal: impl Fn(u16) -> Vec<Iq>) -> Vec<Iq> {
    let [upright, inverted] = [1.0, -1.0].map(|sign: f32| {
        let signed = |id: u16| signal(id).iter().map(|x| x * if id == cell { sign } else { 1.0 }).collect();
        listen(world.clone(), &everyone(signed))
    });
    upright.iter().zip(inverted).map(|(a, b)| (a - b) / 2.0).collect()
}

#[test]
fn a_paths_detail_follows_its_weight() {
    const SEEDS: u64 = 60;
    let white = |id: u16| signal(id, 0..LEN, 0..LEN);
    // Without the two best cells and the next, the interference is 5.5 dB under the best cell.
    for (cell, most_taps, is_always_there) in [(2, 5, true), (4, 2, true), (9, 1, true), (35, 1, false)] {
        let parts = (0..SEEDS).map(|seed| part_of(cell, &network(seed, THINNED), white));
        let parts: Vec<_> = parts.map(|part| found(&part, &white(cell))).collect();
        let there: Vec<_> = parts.iter().filter(|(power, _)| *power > 1e-7).collect();
        assert_eq!(there.iter().map(|(_, taps)| *taps).max(), Some(most_taps), "cell {cell}");
        assert_eq!(there.len() == parts.len(), is_always_there, "cell {cell}");
    }
}

#[test]
fn the_listeners_own_cell_is_whole_however_little_it_sends() {
    let faint =
        |id: u16| signal(id, 0..LEN, 0..LEN).iter().map(|x| x * if id == 1 { 0.02 } else { 1.0 }).collect();
    let [thinned, whole] = [THINNED, UNTHINNED].map(|tuning| part_of(1, &network(3, tuning), faint));
    let error: Vec<Iq> = thinned.iter().zip(&whole).map(|(a, b)| a - b).collect();
    assert!(power_db(&error) < power_db(&whole) - 30.0);
}

#[test]
fn a_narrow_burst_is_weighed_in_its_own_band() {
    // Its mean power is 23 dB under the interference, and in its own band it is 8 dB under.
    let narrow = |id: u16| signal(id, 0..if id == 5 { LEN / 32 } else { LEN }, 0..LEN);
    for seed in 0..20 {
        assert!(power_db(&part_of(5, &network(seed, THINNED), narrow)) > -60.0, "seed {seed}");
    }
}

#[test]
fn a_cell_is_whole_once_the_better_ones_are_off_the_air() {
    let sent = everyone(|id| signal(id, 0..LEN, 0..LEN));
    let period = network(1, THINNED).rounds.period;
    let [thinned, whole] = [THINNED, UNTHINNED].map(|tuning| {
        // The noise is 10 dB above the twentieth cell.
        let mut world = network(1, tuning);
        world.radios[usize::from(CELLS)].noise_figure_db = 89.0;
        let mut medium = Medium::new(world);
        hear(&mut medium, 0..period, [&sent[..], &[listens(LISTENER, 0..100)]].concat());
        let (start, alone) = (5 * period, signal(20, 0..LEN, 0..LEN));
        let radios = vec![sends(NodeId(20), burst(start, 1, &alone)), listens(LISTENER, start..start + 4000)];
        hear(&mut medium, start..start + period, radios)
    });
    assert_eq!(thinned, whole);
}

#[test]
fn a_cell_within_20_db_of_the_best_is_always_heard_at_its_own_power() {
    const SEEDS: u64 = 100;
    let white = |id: u16| signal(id, 0..LEN, 0..LEN);
    // The noise is as strong as the best cell, and these two are 19.8 and 20.5 dB under both.
    let [measured, lost] = [11, 12].map(|cell| {
        let power = |seed| {
            let mut world = network(seed, THINNED);
            world.radios[usize::from(CELLS)].noise_figure_db = 103.5;
            found(&part_of(cell, &world, white), &white(cell)).0
        };
        Vec::from_iter((0..SEEDS).map(power))
    });
    assert!(measured.iter().all(|&power| power > 1e-6) && lost.iter().any(|&power| power < 1e-6));
    let mean = f64::from(measured.iter().sum::<f32>()) / SEEDS as f64;
    assert_near(10.0 * mean.log10(), -loss_db(11), 1.0);
}
