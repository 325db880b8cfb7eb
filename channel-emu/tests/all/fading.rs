//! Fading against its models.

use std::f64::consts::{PI, TAU};

use dot16_channel::{Link, LinkSetup};
use dot16_core::world::Fading;
use dot16_dsp::Fft;

use super::*;

#[test]
fn impulse_responses_have_the_itu_profile_on_every_antenna_pair() {
    const SEEDS: u64 = 3000;
    // Ped-B's delays at 11.2 million samples a second, and its powers less their sum of 3.92 dB.
    let taps = [(0, -3.92), (2, -4.82), (9, -8.82), (13, -11.92), (26, -11.72), (41, -27.82)];
    let sent = [IqBlock::pack(0, 0b01, &[Iq::ONE]), IqBlock::pack(100, 0b10, &[Iq::ONE])];
    let (mut powers, mut cross) = ([[0.0; 200]; 2], [Iq::ZERO; 2]);
    for seed in 0..SEEDS {
        let setup = LinkSetup { seed, fading: Fading::PedB, delay: 5, ..LinkSetup::default() };
        let heard = Link::new(setup).pass(&sent, 5..205);
        let heard = [0, 1].map(|antenna| samples(&heard, antenna));
        for (power, sample) in powers.as_flattened_mut().iter_mut().zip(heard.concat()) {
            *power += f64::from(sample.norm_sqr()) / SEEDS as f64;
        }
        cross[0] += heard[0][0] * heard[1][0].conj() / SEEDS as f32;
        cross[1] += heard[0][0] * heard[0][100].conj() / SEEDS as f32;
    }
    for (at, power) in powers.as_flattened().iter().enumerate() {
        match taps.iter().find(|(delay, _)| *delay == at % 100) {
            Some((_, db)) => assert_near(10.0 * power.log10(), *db, 0.3),
            None => assert_eq!(*power, 0.0),
        }
    }
    assert!(cross.iter().all(|cross| cross.norm() < 0.025), "antennas are correlated: {cross:?}");
}

#[test]
fn the_doppler_spectrum_is_classical() {
    const SIZE: usize = 256;
    // 120 km/h is 278 Hz, which falls on bin 64.
    let (speed_mps, doppler_hz) = (120.0 / 3.6, 120.0 / 3.6 * CARRIER_HZ / LIGHT_MPS);
    let interval = (RATE / (4.0 * doppler_hz)) as Sample;
    let (mut fft, mut spectrum) = (Fft::forward(SIZE), [0.0; SIZE]);
    for seed in 0..60 {
        let mut link = Link::new(LinkSetup { seed, speed_mps, fading: Fading::VehA, ..LinkSetup::default() });
        let mut gain = |n: usize| {
            let (at, hann) = (n as Sample * interval, (PI * n as f64 / SIZE as f64).sin().powi(2));
            samples(&link.pass(&[IqBlock::pack(at, 1, &[Iq::ONE])], at..at + 1), 0)[0] * hann as f32
        };
        let mut gains: Vec<Iq> = (0..SIZE).map(&mut gain).collect();
        fft.run(&mut gains);
        spectrum.iter_mut().zip(gains).for_each(|(power, bin)| *power += f64::from(bin.norm_sqr()));
    }
    spectrum.rotate_left(SIZE / 2);
    let below =
        |bin: i32| spectrum[..=(128 + bin) as usize].iter().sum::<f64>() / spectrum.iter().sum::<f64>();
    for bin in [-56, -32, 0, 32, 56] {
        assert_near(below(bin), 0.5 + ((f64::from(bin) + 0.5) / 64.0).asin() / PI, 0.02);
    }
    assert!(below(-68) < 1e-4 && below(67) > 1.0 - 1e-4);
}

#[test]
fn links_are_reciprocal_between_unequal_arrays() {
    let spread = (Fading::PedB, Some(15.0));
    for (fading, angular_spread_deg) in
        [(Fading::None, None), (Fading::Rician, None), (Fading::VehB, None), spread]
    {
        let base = Radio { antennas: 8, azimuth_deg: 20.0, ..radio(1, 0.0) };
        let mobile = Radio { antennas: 3, azimuth_deg: 75.0, speed_mps: 30.0, ..radio(2, 500.0) };
        let world =
            World { fading, angular_spread_deg, shadowing_db: 8.0, ..plain_world(vec![base, mobile]) };
        let response = |from: NodeId, antenna: usize, to: NodeId| {
            let radios = vec![sends(from, burst(9000, 1 << antenna, &[Iq::ONE])), listens(to, 9000..9300)];
            hear(&mut Medium::new(world.clone()), 0..20_000, radios)
        };
        // Each direction's oscillators turn everything by one angle, which beamforming does not see.
        let turn = samples(&response(BASE, 0, MOBILE), 0)[19] / samples(&response(MOBILE, 0, BASE), 0)[19];
        assert_near(turn.norm().into(), 1.0, 1e-3);
        for (a, b) in (0..8).flat_map(|a| (0..3).map(move |b| (a, b))) {
            let (down, up) = (samples(&response(BASE, a, MOBILE), b), samples(&response(MOBILE, b, BASE), a));
            let error: Vec<Iq> = down.iter().zip(&up).map(|(down, up)| down - up * turn).collect();
            assert!(power_db(&error) < power_db(&down) - 55.0, "{fading:?} between {a} and {b}");
        }
    }
}

#[test]
fn a_rician_link_holds_ten_elevenths_of_its_power_on_the_bearing() {
    const SEEDS: u64 = 1000;
    let (mut steps, mut power) = (Iq::ZERO, 0.0);
    for seed in 0..SEEDS {
        let base = Radio { antennas: 4, azimuth_deg: -30.0, ..radio(1, 0.0) };
        let world = World { seed, fading: Fading::Rician, ..lossless(base, radio(2, 10.0)) };
        let radios = vec![sends(MOBILE, burst(0, 1, &[Iq::ONE])), listens(BASE, 0..1)];
        let heard = hear(&mut Medium::new(world), 0..1, radios);
        let gains = [0, 1, 2, 3].map(|antenna| samples(&heard, antenna)[0]);
        steps += gains.windows(2).map(|pair| pair[1] * pair[0].conj()).sum::<Iq>() / (3 * SEEDS) as f32;
        power += gains.iter().map(Iq::norm_sqr).sum::<f32>() / (4 * SEEDS) as f32;
    }
    assert_near(power.into(), 1.0, 0.02);
    assert_near((steps.norm() / power).into(), 10.0 / 11.0, 0.01);
    assert_near(steps.arg().into(), TAU / 4.0, 0.01);
}

#[test]
fn every_model_keeps_unit_power_between_the_largest_arrays() {
    for (name, fading) in Fading::NAMED {
        let impulses = [IqBlock::pack(
            0,
            0xff,
            &Vec::from_iter((0..8 * 512).map(|n| Iq::from(f32::from(n % 576 == 0)))),
        )];
        let energy = (0..8).map(|seed| {
            let mut link = Link::new(LinkSetup { seed, fading, antennas: [8, 8], ..LinkSetup::default() });
            let heard = link.pass(&impulses, 0..2000);
            (0..8).flat_map(|antenna| samples(&heard, antenna)).map(|x| f64::from(x.norm_sqr())).sum::<f64>()
        });
        let gain = energy.sum::<f64>() / 512.0;
        assert!((gain - 1.0).abs() < 0.15, "{name}: {gain}");
    }
}
