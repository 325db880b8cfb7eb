//! Oscillators, noise, half duplex, interferers and senseless requests.

use dot16_channel::link_budget;
use dot16_core::world::{Emission, Fading, Interferer, WorldChange};

use super::*;

#[test]
fn oscillator_errors_shift_the_carrier_and_retuning_undoes_it_without_a_jump() {
    let base = Radio { clock_error_ppm: 1.0, ..radio(1, 0.0) };
    let mut medium = Medium::new(lossless(base, Radio { clock_error_ppm: 20.0, ..radio(2, 1.0) }));
    let retuned = Window { frequency_hz: CARRIER_HZ - 47_499.05, span: 3000..6000 };
    let radios = vec![
        sends(BASE, burst(0, 1, &[Iq::ONE; 6000])),
        Activity::new(MOBILE, vec![], vec![retuned, window(0..3000)]),
    ];
    let heard = medium.run(&Air { span: 0..6000, changes: vec![], radios }).remove(0).blocks;
    let (before, after) = (samples(&heard[0], 0), samples(&heard[1], 0));
    assert_near(frequency_hz(&before, 50), -47_500.0, 0.5);
    assert_near(frequency_hz(&after, 1000), 0.0, 0.1);
    assert!((after[0] - before[2999]).norm() < 0.03);
}

#[test]
fn another_carrier_is_heard_only_when_tuned_to() {
    let frequency_hz = CARRIER_HZ + 10e6;
    let world = lossless(Radio { frequency_hz, ..radio(1, 0.0) }, radio(2, 1.0));
    let radios = vec![
        sends(BASE, Burst { frequency_hz, ..burst(0, 1, &[Iq::ONE; 200]) }),
        Activity::new(MOBILE, vec![], vec![window(0..100), Window { frequency_hz, span: 100..200 }]),
    ];
    let heard = Medium::new(world).run(&Air { span: 0..200, changes: vec![], radios }).remove(0).blocks;
    assert_eq!(heard[0].scale(), 0.0);
    assert_near(power_db(&samples(&heard[1], 0)), 0.0, 0.01);
}

#[test]
fn noise_is_thermal_and_fresh_and_a_link_set_by_snr_has_it() {
    let mobile = Radio { antennas: 2, noise_figure_db: 7.0, ..radio(2, 1.0) };
    let mut world = plain_world(vec![Radio { power_dbm: 46.0, ..radio(1, 0.0) }, mobile]);
    world.links.push(LinkOverride {
        between: [MOBILE, BASE],
        strength: Some(Strength::SnrDb(20.0)),
        fading: None,
    });
    let budget = link_budget(&world, BASE, MOBILE).unwrap();
    assert_near(budget.dl_snr_db, 20.0, 1e-9);
    assert_near(46.0 - budget.loss_db, -174.0 + 69.754 + 7.0 + 20.0, 0.001);
    let mut medium = Medium::new(world);
    let [first, second] =
        [0..50_000, 50_000..100_000].map(|span| hear(&mut medium, span.clone(), vec![listens(MOBILE, span)]));
    let runs = [samples(&first, 0), samples(&first, 1), samples(&second, 0)];
    let expected = -174.0 + 70.492 + 7.0;
    for (index, run) in runs.iter().enumerate() {
        assert_near(power_db(run), expected, 0.07);
        let sum: Vec<Iq> = run.iter().zip(&runs[(index + 1) % 3]).map(|(a, b)| a + b).collect();
        assert_near(power_db(&sum), expected + 3.01, 0.07);
    }
}

#[test]
fn transmitters_add_up_and_a_radio_is_deaf_while_it_sends() {
    let links = vec![loss([BASE, MOBILE], 0.0), loss([BASE, NodeId(3)], 20.0)];
    let world = World { links, ..plain_world(vec![radio(1, 0.0), radio(2, 1.0), radio(3, 2.0)]) };
    let heard = |senders: &[u16]| {
        let mut radios =
            vec![Activity::new(BASE, vec![burst(1000, 1, &[Iq::ONE; 100])], vec![window(0..2000)])];
        radios.extend(senders.iter().map(|id| sends(NodeId(*id), burst(0, 1, &[Iq::ONE; 2000]))));
        samples(&hear(&mut Medium::new(world.clone()), 0..2000, radios), 0)
    };
    let (strong, weak, both) = (heard(&[2]), heard(&[3]), heard(&[3, 2]));
    assert_near(power_db(&weak) - power_db(&strong), -20.0, 0.01);
    assert!((0..2000).all(|n| (both[n] - strong[n] - weak[n]).norm() < 3.0 * 4.0 / 32_767.0));
    assert!((0..2000).all(|n| (both[n] == Iq::ZERO) == (1000..1100).contains(&n)));
}

#[test]
fn interferers_send_their_power_on_their_frequency_while_active() {
    let quarter_turns = Emission::Samples(vec![[3.0, 0.0], [0.0, 3.0], [-3.0, 0.0], [0.0, -3.0]]);
    for (emission, expected_hz) in
        [(Emission::Tone, Some(1e6)), (Emission::Noise, None), (quarter_turns, Some(3.8e6))]
    {
        let jammer = Interferer {
            name: "jammer".into(),
            position: [1000.0, 0.0],
            frequency_hz: CARRIER_HZ + 1e6,
            power_dbm: 30.0,
            active: 100..30_000,
            height_m: 1.5,
            fading: Fading::None,
            emission,
        };
        let world =
            World { interferers: vec![jammer], fading: Fading::VehA, ..plain_world(vec![radio(2, 0.0)]) };
        let mut medium = Medium::new(world);
        let rounds = [0..10_001, 10_001..40_000]
            .map(|span| hear(&mut medium, span.clone(), vec![listens(MOBILE, span)]));
        let heard = rounds.map(|block| samples(&block, 0)).concat();
        assert!(heard[..137].iter().chain(&heard[30_037..]).all(|x| *x == Iq::ZERO));
        assert_near(power_db(&heard[137..30_037]), 30.0 - 100.41, 0.1);
        if let Some(hz) = expected_hz {
            let step = Iq::cis((std::f64::consts::TAU * hz / RATE) as f32);
            assert!(heard[137..30_037].windows(2).all(|pair| (pair[1] / pair[0] - step).norm() < 1e-3));
        }
    }
}

#[test]
fn senseless_requests_are_counted_and_harm_nobody() {
    let mut medium = Medium::new(lossless(radio(1, 0.0), radio(2, 1.0)));
    let one = [Iq::ONE; 10];
    let bursts = vec![
        burst(Sample::MAX, 1, &one),
        burst(-1, 1, &one),
        burst(0, 0b10, &one),
        Burst { frequency_hz: f64::NAN, ..burst(0, 1, &one) },
        burst(20, 1, &one),
        burst(40, 1, &[Iq::new(f32::NAN, 0.0)]),
    ];
    let windows =
        vec![window(Sample::MIN..60), window(50..Sample::MAX), Window { frequency_hz: -1.0, span: 0..9 }];
    let radios = vec![
        Activity::new(BASE, bursts, vec![]),
        Activity::new(MOBILE, vec![], windows),
        listens(NodeId(9), 0..9),
    ];
    let changes = vec![
        WorldChange::Move { node: MOBILE, position: [f64::NAN, 0.0] },
        WorldChange::SetLink(loss([BASE, NodeId(9)], 3.0)),
        WorldChange::SetLink(loss([BASE, MOBILE], f64::NAN)),
        WorldChange::SetLink(loss([MOBILE, BASE], 6.0)),
    ];
    let heard = medium.run(&Air { span: 0..100, changes, radios }).remove(0).blocks;
    assert_eq!(medium.refused(), 9);
    assert_eq!(Vec::from_iter(heard.iter().map(|block| block.start..block.end())), [0..60, 60..100]);
    assert_near(power_db(&samples(&heard[0], 0)), -6.0 - 10.0 * 6f64.log10(), 0.01);
}
