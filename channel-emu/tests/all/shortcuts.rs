//! What is done for speed either changes nothing or stays within its stated bound.

use dot16_channel::{Heard, Link, LinkSetup, noise_per_sample_mw};
use dot16_core::world::{Fading, PathLoss, Tuning};
use dot16_dsp::{Kernel, Noise, stream};

use super::*;

fn noise(len: usize) -> Vec<Iq> {
    let mut samples = vec![Iq::ZERO; len];
    Noise::new(Kernel::best(), &mut stream(1, &[])).add(1.0, &mut samples);
    samples
}

#[test]
fn threads_shares_and_taps_change_no_sample() {
    let run = |threads: usize, serves: &dyn Fn(NodeId) -> bool, fill_gaps: bool| -> Vec<Heard> {
        let radios = (1..=16).map(|id| Radio {
            antennas: 2,
            speed_mps: id.into(),
            clock_error_ppm: id.into(),
            noise_figure_db: 7.0,
            ..radio(id, 100.0 * f64::from(id))
        });
        let tuning = Tuning { threads, ..Tuning::default() };
        let mut medium = Medium::new(World { tuning, fading: Fading::PedB, ..plain_world(radios.collect()) });
        medium.serve_only(serves);
        let mut heard = Vec::new();
        for (round, start) in [(0, 0), (1, 30_000)] {
            let activity = |id: u16| match (id + round) % 4 {
                0 => sends(NodeId(id), burst(start + 500, 0b11, &noise(60_000))),
                _ => Activity { fill_gaps, ..listens(NodeId(id), start + 9..start + 30_000) },
            };
            let radios = (1..=16).map(activity).collect();
            heard = medium.run(&Air { span: start..start + 30_000, changes: vec![], radios });
        }
        assert!(heard.iter_mut().all(|heard| heard.gaps.drain(..).count() == usize::from(fill_gaps)));
        heard
    };
    let alone = run(1, &|_| true, false);
    assert!(alone.len() == 12 && alone == run(3, &|_| true, false) && alone == run(1, &|_| true, true));
    assert!(alone == [run(1, &|node| node.0 < 7, false), run(2, &|node| node.0 >= 7, false)].concat());
}

#[test]
fn pruning_removes_no_more_than_its_allowance() {
    let radios = (1..=60).map(|id| Radio { noise_figure_db: 5.0, ..radio(id, 60.0 * f64::from(id - 1)) });
    let world = World { path_loss: PathLoss::UrbanMacro, ..plain_world(radios.collect()) };
    let noise_db = 10.0 * noise_per_sample_mw(&world, &world.radios[0]).log10();
    let sent = noise(30_000);
    let [pruned, whole] = [Tuning::default().prune_below_noise_db, None].map(|prune_below_noise_db| {
        let world = World { tuning: Tuning { prune_below_noise_db, ..Tuning::default() }, ..world.clone() };
        let senders =
            (10..=60).map(|id| sends(NodeId(id), burst(0, 1, &sent[usize::from(id) * 100..][..20_000])));
        let radios = senders.chain([listens(BASE, 0..20_000)]).collect();
        samples(&hear(&mut Medium::new(world), 0..20_000, radios), 0)
    });
    let error: Vec<Iq> = pruned.iter().zip(whole).map(|(a, b)| a - b).collect();
    let below = noise_db - power_db(&error);
    assert!((35.0..37.0).contains(&below), "what was left out is {below} dB under the noise");
}

#[test]
fn blocks_neither_clip_nor_waste_their_range() {
    // Sixteen senders whose peaks coincide overflow the first guess; a window that misses the peak wastes it.
    let radios: Vec<Radio> = (1..=17).map(|id| radio(id, 0.0)).collect();
    let links = (2..=17).map(|id| loss([BASE, NodeId(id)], 0.0)).collect();
    let world = World { links, ..plain_world(radios) };
    let heard = |sent: &[(u16, Iq)], span: Range<Sample>| {
        let pulse = |first: Iq| [&[first][..], &[first / 100.0; 99]].concat();
        let senders = sent.iter().map(|(id, first)| sends(NodeId(*id), burst(0, 1, &pulse(*first))));
        hear(&mut Medium::new(world.clone()), 0..100, senders.chain([listens(BASE, span)]).collect())
    };
    let aligned =
        Vec::from_iter((2..=17).map(|id| (id, samples(&heard(&[(id, Iq::ONE)], 0..1), 0)[0].conj())));
    assert!((samples(&heard(&aligned, 0..100), 0)[0] - 16.0).norm() < 0.01);
    assert!(heard(&aligned[..1], 1..100).scale() < 0.011 / 32_767.0);
}

#[test]
fn holding_gains_stays_within_its_bound() {
    const LEN: usize = 30_000;
    for (km_per_h, bound_db) in [(3.0, -50.0), (18.0, -50.0), (120.0, -50.0), (350.0, -42.0)] {
        let (mut errors, mut exact) = (Vec::new(), Vec::new());
        for seed in 0..20 {
            let setup =
                LinkSetup { seed, speed_mps: km_per_h / 3.6, fading: Fading::PedA, ..LinkSetup::default() };
            let tone = [IqBlock::pack(0, 1, &[Iq::ONE; LEN])];
            let held = samples(&Link::new(setup).pass(&tone, 0..LEN as Sample), 0);
            // The middle of each run of equal samples has the true gain, and the true gain is smooth.
            let runs: Vec<&[Iq]> = held[1024..].chunk_by(|a, b| a == b).collect();
            for pair in runs.windows(2) {
                errors.push((pair[1][0] - pair[0][0]) / 12f32.sqrt());
                exact.push(pair[0][0]);
            }
        }
        let error_db = power_db(&errors) - power_db(&exact);
        assert!(error_db < bound_db, "{error_db} dB at {km_per_h} km/h");
    }
}

#[test]
fn the_switches_give_fresh_noise_and_gains_for_every_tile() {
    let heard = |tuning: Tuning, noise_figure_db: f64, level: f32| {
        let mobile = Radio { speed_mps: 5.0, noise_figure_db, ..radio(2, 0.0) };
        let world = World { tuning, fading: Fading::PedA, ..lossless(radio(1, 0.0), mobile) };
        let radios =
            vec![sends(BASE, burst(0, 1, &[Iq::from(level); 30_000])), listens(MOBILE, 1024..30_000)];
        samples(&hear(&mut Medium::new(world), 0..30_000, radios), 0)
    };
    let (on, off) = (Tuning::default(), Tuning { pool_noise: false, hold_gains: false, ..Tuning::default() });
    let [held, fresh] = [on, off].map(|tuning| heard(tuning, f64::NEG_INFINITY, 1.0));
    let runs = |samples: &[Iq]| samples.chunk_by(|a, b| a == b).count();
    // At this speed a gain is held for four tiles of 64 samples.
    assert_eq!([runs(&held), runs(&fresh)], [256, 64].map(|each| held.len().div_ceil(each)));
    let error: Vec<Iq> = held.iter().zip(&fresh).map(|(held, fresh)| held - fresh).collect();
    assert!(power_db(&error) < -50.0);

    let [pooled, drawn] = [on, off].map(|tuning| heard(tuning, 5.0, 0.0));
    assert_ne!(pooled, drawn);
    assert_near(power_db(&pooled), power_db(&drawn), 0.1);
}
