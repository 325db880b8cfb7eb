//! Grids that wrap around, and mobiles that are dropped cell by cell.

use std::collections::BTreeMap;

use dot16_channel::link_budget;
use dot16_core::world::{Fading, Role, Tuning};

use crate::{TOWN, plan, radio, try_load};

const GRID: &str = "
bs = [{ name = 'site', sites = 7, sectors = 3 }]
ms = [{ name = 'user', per_cell = 4, fading = 'veh-a' }]
channel = { shadowing = '8dB', wrap_around = true }
";

#[test]
fn every_site_of_a_wrapped_grid_has_the_same_surroundings() {
    let root_3 = 3f64.sqrt();
    for (sites, rings) in [(7, &[1.0][..]), (19, &[1.0, root_3, 2.0])] {
        let world = plan(GRID, &[&format!("bs.site.sites={sites}"), "bs.site.sectors=1"]).world;
        let expected = [0.0].iter().chain(rings.iter().flat_map(|ring| [ring; 6]));
        let expected: Vec<_> = expected.map(|spacings| (1500.0 * spacings).round() as u32).collect();
        for site in &world.radios[..sites] {
            let others = world.radios[..sites].iter();
            let mut metres: Vec<_> =
                others.map(|other| world.distance(site.position, other.position).round() as u32).collect();
            metres.sort_unstable();
            assert_eq!(metres, expected, "{}", site.name);
        }
    }
}

#[test]
fn each_cell_is_the_best_one_for_its_share() {
    for set in ["seed=1", "seed=2", "channel.wrap_around=false"] {
        let plan = plan(GRID, &[set]);
        let (cells, mobiles) = plan.world.radios.split_at(21);
        let mut shares = BTreeMap::new();
        for mobile in mobiles {
            let budget = |cell| link_budget(&plan.world, cell, mobile.id).unwrap();
            let ids = cells.iter().map(|cell| cell.id);
            let best = ids.min_by(|&a, &b| budget(a).loss_db.total_cmp(&budget(b).loss_db)).unwrap();
            assert!(mobile.role == Role::Mobile && budget(best).fading == Fading::VehA);
            *shares.entry(best).or_insert(0) += 1;
        }
        assert_eq!(Vec::from_iter(shares.into_values()), [4; 21]);
        assert_eq!(radio(&plan, "user-84").id.0, 21 + 84);
    }
}

#[test]
fn drops_are_even_over_a_sites_hexagon() {
    let plan = plan("bs = [{ name = 'a' }]\nms = [{ name = 'u', per_cell = 320 }]", &[]);
    let metres: Vec<_> =
        plan.world.radios[1..].iter().map(|it| it.position[0].hypot(it.position[1])).collect();
    let within = |most: f64| metres.iter().filter(|&&metres| metres <= most).count() as f64 / 320.0;
    // A disc of 500 m is 40% of a hexagon that is 1500 m across its flats.
    assert!(within(35.0) == 0.0 && (within(500.0) - 0.4).abs() < 0.08 && within(867.0) == 1.0);
    assert!(within(750.0) < 0.97);
}

#[test]
fn what_cannot_be_dropped_or_wrapped_is_refused() {
    let hidden =
        "bs = [{ name = 'a' }, { name = 'b', power = '20dBm' }]\nms = [{ name = 'u', per_cell = 1 }]";
    let unequal = GRID.replace("3 }]", "3 }, { name = 'more', sites = 19, frequency = '2600MHz' }]");
    for (text, set, cause) in [
        (TOWN, "channel.wrap_around=true", "no grid to wrap around"),
        (&unequal, "seed=1", "cannot wrap around together"),
        (TOWN, "ms.car.per_cell=3", "beside `per_cell`"),
        (hidden, "seed=1", "`b` is hardly anywhere the best cell"),
        (GRID, "ms.user.fading=veh-z", "not one of the choices"),
    ] {
        let error = try_load(text, &[set]).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn exact_turns_every_shortcut_off() {
    assert_eq!(plan(TOWN, &[]).world.tuning, Tuning::default());
    assert_eq!(plan(TOWN, &["tuning.exact=true"]).world.tuning, Tuning::EXACT);
}

#[test]
fn a_spacing_that_nothing_feels_is_warned_of() {
    let warnings = |more: &str| plan(TOWN, &["bs.tower.antenna_spacing=4", more]).warnings;
    assert!(warnings("seed=1")[0].contains("`antenna_spacing` of `tower` has no effect"));
    assert!(
        warnings("channel.angular_spread=5deg").is_empty() && warnings("ms.car.fading=rician").is_empty()
    );
}
