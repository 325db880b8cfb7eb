//! Loss, delay, shadowing and motion.

use dot16_channel::link_budget;
use dot16_core::world::{Motion, PathLoss, Position, WorldChange};

use super::*;

fn loss_db(world: &World, a: u16, b: u16) -> f64 {
    link_budget(world, NodeId(a), NodeId(b)).unwrap().loss_db
}

#[test]
fn losses_match_the_published_formulas() {
    let mut world = plain_world(vec![radio(1, 0.0), radio(2, 1000.0), radio(3, 10_000.0)]);
    assert_near(loss_db(&world, 1, 2), 92.45 + 20.0 * 2.5f64.log10(), 0.01);
    world.path_loss = PathLoss::UrbanMacro;
    assert_near(loss_db(&world, 1, 2), 130.19, 1e-9);
    assert_near(loss_db(&world, 3, 1), 167.79, 1e-9);
    for (azimuth_deg, gain) in [(0.0, 17.0), (35.0, 14.0), (290.0, 5.0), (180.0, -3.0)] {
        world.radios[0] = Radio { azimuth_deg, gain_dbi: 17.0, beamwidth_deg: Some(70.0), ..radio(1, 0.0) };
        assert_near(loss_db(&world, 1, 2), 130.19 - gain, 1e-9);
    }
}

#[test]
fn a_burst_arrives_after_the_flight_of_light_at_the_budgets_power_even_in_the_next_round() {
    let radios = vec![
        Radio { clock_offset: -70, ..radio(1, 0.0) },
        Radio { clock_offset: 5000, ..radio(2, 10_000.0) },
    ];
    let world = World { shadowing_db: 8.0, path_loss: PathLoss::UrbanMacro, ..plain_world(radios) };
    let expected_db = -loss_db(&world, 1, 2);
    let mut medium = Medium::new(world);
    let radios = vec![sends(BASE, burst(900 - 70, 1, &[Iq::I; 50]))];
    assert!(medium.run(&Air { span: 0..1000, changes: vec![], radios }).is_empty());
    let heard = hear(&mut medium, 1000..2000, vec![listens(MOBILE, 0..99_999)]);
    assert_eq!(heard.start..heard.end(), 6000..7000);
    // Light takes 33.36 µs, or 374 samples.
    let heard = samples(&heard, 0);
    assert!(heard.iter().enumerate().all(|(n, x)| (*x != Iq::ZERO) == (274..324).contains(&n)));
    assert_near(power_db(&heard[274..324]), expected_db, 0.01);
}

#[test]
fn shadowing_has_its_spread_and_correlations() {
    const SEEDS: u64 = 4000;
    let base = |id, site: &str| Radio { role: Role::Base, site: site.into(), ..radio(id, 0.0) };
    let radios = vec![base(1, "a"), base(2, "a"), base(3, "b"), radio(4, 900.0), radio(5, 950.0)];
    let clear = plain_world(radios);
    let mut moments = [0.0; 4];
    for seed in 0..SEEDS {
        let world = World { seed, shadowing_db: 8.0, ..clear.clone() };
        let shadows =
            [(1, 4), (2, 4), (3, 4), (1, 5)].map(|(a, b)| loss_db(&world, a, b) - loss_db(&clear, a, b));
        moments.iter_mut().zip(shadows).for_each(|(sum, db)| *sum += db * shadows[0] / 64.0 / SEEDS as f64);
    }
    for (got, expected) in moments.into_iter().zip([1.0, 1.0, 0.5, (-1f64).exp()]) {
        assert_near(got, expected, 0.06);
    }
}

#[test]
fn an_approaching_radio_hears_the_doppler_shift_without_a_seam_between_rounds() {
    let motion = Motion::Route { points: vec![[0.0; 2]], looping: false };
    let mut medium = Medium::new(lossless(radio(1, 0.0), Radio { speed_mps: 30.0, motion, ..radio(2, 5.0) }));
    let mut heard = Vec::new();
    for start in [0, 20_000, 40_000] {
        let span = start..start + 20_000;
        let radios = vec![sends(BASE, burst(start, 1, &[Iq::ONE; 20_000])), listens(MOBILE, span.clone())];
        heard.extend(samples(&hear(&mut medium, span, radios), 0));
    }
    assert_near(frequency_hz(&heard, 10_000), 250.2, 0.5);
    assert!(heard.windows(2).all(|pair| (pair[1] - pair[0]).norm() < 0.012));
}

/// Where a radio that starts at the origin at 10 m/s is after each second.
fn track(motion: Motion, changes: impl Fn(Sample) -> Vec<WorldChange>, seconds: Sample) -> Vec<Position> {
    let mut medium = Medium::new(plain_world(vec![Radio { speed_mps: 10.0, motion, ..radio(1, 0.0) }]));
    let mut after = |second: Sample| {
        let span = second * RATE as Sample..(second + 1) * RATE as Sample;
        medium.run(&Air { span, changes: changes(second), radios: vec![] });
        medium.positions()[0].1.map(|metres| (metres * 1e6).round() / 1e6)
    };
    (0..seconds).map(&mut after).collect()
}

#[test]
fn radios_follow_routes_and_traces_until_they_are_moved() {
    let route = |looping| Motion::Route { points: vec![[15.0, 0.0], [15.0, 20.0]], looping };
    let once = [[10.0, 0.0], [15.0, 5.0], [15.0, 15.0], [15.0, 20.0], [15.0, 20.0]];
    assert_eq!(track(route(false), |_| vec![], 5), once);
    assert_eq!(track(route(true), |_| vec![], 7)[3..], [[12.0, 16.0], [6.0, 8.0], [0.0, 0.0], [10.0, 0.0]]);
    let trace = Motion::Trace(vec![(1.5, [4.0, 0.0]), (3.5, [4.0, 100.0])]);
    assert_eq!(track(trace, |_| vec![], 4), [[4.0, 0.0], [4.0, 25.0], [4.0, 75.0], [4.0, 100.0]]);
    let moved = |second| {
        Vec::from_iter((second == 1).then_some(WorldChange::Move { node: BASE, position: [7.0; 2] }))
    };
    assert_eq!(track(route(true), moved, 3), [[10.0, 0.0], [7.0; 2], [7.0; 2]]);
    assert_eq!(track(Motion::Route { points: vec![], looping: true }, |_| vec![], 1), [[0.0; 2]]);
}

#[test]
fn random_waypoints_roam_their_disc_at_the_radios_speed() {
    let track = track(Motion::Waypoints { centre: [50.0, 0.0], radius_m: 200.0 }, |_| vec![], 2000);
    let radii: Vec<f64> = track.iter().map(|[x, y]| (x - 50.0).hypot(*y)).collect();
    assert!(radii.iter().all(|radius| *radius <= 200.0) && radii.iter().any(|radius| *radius > 180.0));
    let steps: Vec<f64> =
        track.windows(2).map(|two| (two[1][0] - two[0][0]).hypot(two[1][1] - two[0][1])).collect();
    assert!(steps.iter().all(|step| *step < 10.001) && steps.iter().sum::<f64>() > 9.5 * 2000.0);
}

#[test]
fn penetration_falls_on_modelled_links_to_mobiles_alone() {
    let relay = Radio { role: Role::Relay, ..radio(3, 700.0) };
    let radios = vec![radio(1, 0.0), radio(2, 300.0), relay, radio(4, 900.0)];
    let open = World { links: vec![loss([BASE, NodeId(4)], 100.0)], ..plain_world(radios) };
    let indoors = World { penetration_db: 12.0, ..open.clone() };
    for (a, b, more) in [(1, 2, 12.0), (2, 3, 12.0), (1, 3, 0.0), (1, 4, 0.0)] {
        assert_near(loss_db(&indoors, a, b) - loss_db(&open, a, b), more, 1e-9);
    }
}

#[test]
fn a_world_that_wraps_is_heard_from_the_nearest_image() {
    let sector = Radio { gain_dbi: 17.0, beamwidth_deg: Some(70.0), ..radio(1, 0.0) };
    let heard = |wrap: Option<Position>, position: Position| {
        let world = World { wrap, ..plain_world(vec![sector.clone(), Radio { position, ..radio(2, 0.0) }]) };
        let radios = vec![sends(BASE, burst(0, 1, &[Iq::ONE])), listens(MOBILE, 0..500)];
        samples(&hear(&mut Medium::new(world), 0..500, radios), 0)
    };
    let near = heard(None, [900.0, 500.0]);
    let (across, up) = (2000.0, 4000.0 * 0.75f64.sqrt());
    for [east, north] in [[0.0, 0.0], [4000.0, 0.0], [-across, up], [-across, -up], [40_000.0 + across, up]] {
        let wrapped = heard(Some([4000.0, 0.0]), [900.0 + east, 500.0 + north]);
        let error: Vec<Iq> = wrapped.iter().zip(&near).map(|(a, b)| a - b).collect();
        assert!(power_db(&error) < power_db(&near) - 60.0, "{east} east and {north} north");
    }
}
