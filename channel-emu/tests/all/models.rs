//! The SUI and LTE profiles, a user's own, Erceg's and COST 231's losses, and links' traces, measured on samples.

use std::f64::consts::PI;

use dot16_core::world::{Fading, LinkTrace, Motion, OwnProfile, PathLoss, WorldChange};
use dot16_dsp::Fft;

use super::*;

/// The model, its RMS delay spread in ns, its first tap's K factor, and its taps' Doppler shifts in Hz. The spreads
/// are those of the tables in IEEE 802.16.3c-01/29r4 and 3GPP TS 36.101.
const MODELS: [(Fading, f64, f64, &[f64]); 10] = [
    (Fading::Sui1, 110.0, 4.0, &[0.4, 0.3, 0.5]),
    (Fading::Sui2, 203.0, 2.0, &[0.2, 0.15, 0.25]),
    (Fading::Sui3, 264.0, 1.0, &[0.4, 0.3, 0.5]),
    (Fading::Sui4, 1257.0, 0.0, &[0.2, 0.15, 0.25]),
    (Fading::Sui5, 2842.0, 0.0, &[2.0, 1.5, 2.5]),
    (Fading::Sui6, 5240.0, 0.0, &[0.4, 0.3, 0.5]),
    (Fading::Epa, 43.0, 0.0, &[]),
    (Fading::Eva, 357.0, 0.0, &[]),
    (Fading::Etu, 991.0, 0.0, &[]),
    // Two taps 1 us apart, with 2/3 and 1/3 of the power.
    (Fading::Own(0), 471.0, 3.0, &[]),
];

/// Two radios in one place, of which the mobile has 8 antennas.
fn world(seed: u64, fading: Fading, mobile: Radio) -> World {
    let own = OwnProfile { name: "own".into(), taps: vec![(0, 0.0), (1000, -3.01)], k_factor: 3.0 };
    World { seed, fading, profiles: vec![own], ..lossless(radio(1, 0.0), Radio { antennas: 8, ..mobile }) }
}

/// What each of the mobile's antennas hears of an impulse at `at`.
fn responses(medium: &mut Medium, at: Sample, len: Sample) -> Vec<Vec<Iq>> {
    let heard = hear(
        medium,
        at..at + len,
        vec![sends(BASE, burst(at, 1, &[Iq::ONE])), listens(MOBILE, at..at + len)],
    );
    (0..heard.antenna_mask().count_ones() as usize).map(|antenna| samples(&heard, antenna)).collect()
}

#[test]
fn delay_spreads_and_k_factors_are_those_of_the_tables() {
    // At this rate every delay is a whole sample.
    const SAMPLE_NS: f64 = 10.0;
    for (fading, spread_ns, k_factor, _) in MODELS {
        let (mut powers, mut direct, mut count) = (vec![0.0; 2001], 0.0, 0.0);
        for seed in 0..400 {
            let world = World { sample_rate: 100_000_000, ..world(seed, fading, radio(2, 0.0)) };
            let heard = responses(&mut Medium::new(world), 0, 2001);
            for response in &heard {
                powers.iter_mut().zip(response).for_each(|(power, tap)| *power += f64::from(tap.norm_sqr()));
                count += 1.0;
            }
            // Only a line of sight is the same at two antennas.
            let sum: Iq = heard.iter().map(|response| response[0]).sum();
            direct += f64::from(sum.norm_sqr() - heard.iter().map(|it| it[0].norm_sqr()).sum::<f32>()) / 7.0;
        }
        let total: f64 = powers.iter().sum();
        let moment = |order| {
            (0..).zip(&powers).map(|(n, p)| (f64::from(n) * SAMPLE_NS).powi(order) * p / total).sum::<f64>()
        };
        let (spread, k) = ((moment(2) - moment(1).powi(2)).sqrt(), direct / (powers[0] - direct));
        println!("{fading:?}: {spread:.0} ns, K = {k:.2}, power {:.3}", total / count);
        assert_near(total / count, 1.0, 0.04);
        assert_near(spread, spread_ns, 0.03 * spread_ns);
        assert_near(k, k_factor, 0.03 + 0.08 * k_factor);
    }
}

/// The share of a tap's scattered power that lies within each of some shares of `doppler_hz`.
fn spectrum_within(
    fading: Fading,
    mobile: &Radio,
    delay: usize,
    doppler_hz: f64,
    shares: [f64; 3],
) -> [f64; 3] {
    const SIZE: usize = 128;
    let (interval, mut fft, mut spectrum) =
        ((RATE / (4.0 * doppler_hz)) as Sample, Fft::forward(SIZE), [0.0; SIZE]);
    for seed in 0..6 {
        let mut medium = Medium::new(world(seed, fading, mobile.clone()));
        let series: Vec<_> = (0..SIZE as Sample).map(|n| responses(&mut medium, n * interval, 230)).collect();
        for antenna in 1..8 {
            // The difference of two antennas has no line of sight.
            let gain = |(n, heard): (usize, &Vec<Vec<Iq>>)| {
                (heard[antenna][delay] - heard[0][delay]) * (PI * n as f64 / SIZE as f64).sin().powi(2) as f32
            };
            let mut gains: Vec<_> = series.iter().enumerate().map(gain).collect();
            fft.run(&mut gains);
            spectrum.iter_mut().zip(gains).for_each(|(power, bin)| *power += f64::from(bin.norm_sqr()));
        }
    }
    shares.map(|share| {
        let inside = (0..SIZE).filter(|&bin| bin.min(SIZE - bin) as f64 <= share * SIZE as f64 / 4.0);
        inside.map(|bin| spectrum[bin]).sum::<f64>() / spectrum.iter().sum::<f64>()
    })
}

/// Edges between the bins of that spectrum.
const SHARES: [f64; 3] = [8.5 / 32.0, 20.5 / 32.0, 35.5 / 32.0];

#[test]
fn sui_taps_fade_with_the_rounded_spectrum_between_ends_that_stand_still() {
    let area = |x: f64| x - 1.72 * x.powi(3) / 3.0 + 0.785 * x.powi(5) / 5.0;
    for (fading, _, _, dopplers_hz) in MODELS {
        for (tap, &doppler_hz) in dopplers_hz.iter().enumerate() {
            let delay = (f64::from(fading.parameters().unwrap().taps[tap].0) * 1e-9 * RATE).round() as usize;
            let measured = spectrum_within(fading, &radio(2, 0.0), delay, doppler_hz, SHARES);
            println!("{fading:?} tap {tap}: {measured:.3?}");
            for (share, measured) in SHARES.into_iter().zip(measured) {
                assert_near(measured, area(share.min(1.0)) / area(1.0), 0.05);
            }
        }
    }
}

#[test]
fn lte_and_own_taps_have_the_classical_spectrum_of_a_speed_or_of_a_trace() {
    // It goes to and fro by 1 m, so that its delay stays 0.
    let speed_mps = 70.0 * LIGHT_MPS / CARRIER_HZ;
    let trace = (0..9).map(|leg| (f64::from(leg) / speed_mps, [f64::from(leg % 2), 0.0])).collect();
    let movers =
        [Radio { speed_mps, ..radio(2, 0.0) }, Radio { motion: Motion::Trace(trace), ..radio(2, 0.0) }];
    for (fading, delay) in [(Fading::Epa, 0), (Fading::Eva, 4), (Fading::Etu, 18), (Fading::Own(0), 11)] {
        for mobile in &movers {
            let measured = spectrum_within(fading, mobile, delay, 70.0, SHARES);
            println!("{fading:?}: {measured:.3?}");
            for (share, measured) in SHARES.into_iter().zip(measured) {
                assert_near(measured, share.min(1.0).asin() * 2.0 / PI, 0.05);
            }
        }
    }
}

#[test]
fn losses_are_ercegs_and_cost_231s() {
    for (path_loss, carrier_hz, heights, metres, db) in [
        (PathLoss::ErcegA, 2.5e9, [30.0, 2.0], 1000.0, 128.94),
        (PathLoss::ErcegB, 2.5e9, [30.0, 2.0], 1000.0, 124.74),
        (PathLoss::ErcegC, 2.5e9, [30.0, 2.0], 1000.0, 122.15),
        // An exponent of 3.6 - 0.25 + 0.4, and 20 log10(4) less for the terminal.
        (PathLoss::ErcegC, 2.5e9, [50.0, 8.0], 1000.0, 80.41 + 37.5 + 0.58 - 12.04),
        (PathLoss::Cost231, 2e9, [30.0, 1.5], 1000.0, 137.74),
        (PathLoss::Cost231, 2e9, [30.0, 1.5], 10_000.0, 137.74 + 35.22),
    ] {
        let ends = [(1, 0.0), (2, metres)].map(|(id, x)| Radio {
            frequency_hz: carrier_hz,
            height_m: heights[usize::from(id) - 1],
            ..radio(id, x)
        });
        let sent = Burst { frequency_hz: carrier_hz, ..burst(0, 1, &[Iq::ONE; 600]) };
        let listener =
            Activity::new(MOBILE, vec![], vec![Window { frequency_hz: carrier_hz, span: 400..600 }]);
        let mut medium = Medium::new(World { path_loss, ..plain_world(ends.into()) });
        assert_near(
            -power_db(&samples(&hear(&mut medium, 0..600, vec![sends(BASE, sent), listener]), 0)),
            db,
            0.02,
        );
    }
}

#[test]
fn a_link_runs_straight_between_the_rows_of_its_trace_until_it_is_set() {
    let trace =
        LinkTrace { links: vec![[BASE, MOBILE]], is_snr: false, points: vec![(1.0, 60.0), (3.0, 100.0)] };
    let mut medium =
        Medium::new(World { link_traces: vec![trace], ..plain_world(vec![radio(1, 0.0), radio(2, 0.0)]) });
    let loss_at =
        |medium: &mut Medium, seconds: f64| -power_db(&responses(medium, (seconds * RATE) as Sample, 1)[0]);
    for (seconds, db) in [(0.0, 60.0), (1.5, 70.0), (2.75, 95.0), (4.0, 100.0)] {
        assert_near(loss_at(&mut medium, seconds), db, 0.01);
    }
    let (at, set) = (5 * RATE as Sample, WorldChange::SetLink(loss([MOBILE, BASE], 33.0)));
    medium.run(&Air { span: at..at + 1, changes: vec![set], radios: vec![] });
    assert_near(loss_at(&mut medium, 6.0), 33.0, 0.01);
}
