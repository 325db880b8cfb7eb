//! The downlink SINR over a fully loaded network of 19 three-sector sites, from the channel's link budgets.

use std::f64::consts::FRAC_PI_3;

use dot16_channel::{link_budget, plain_radio, plain_world};
use dot16_core::NodeId;
use dot16_core::world::{PathLoss, Position, Radio, Role, World};
use dot16_dsp::{Rng, stream};
use rand::Rng as _;

use crate::curve::{Estimate, Z};

const CARRIER_HZ: f64 = 2.5e9;
const SECTORS: usize = 3;
const NEAREST_M: f64 = 35.0;
const CABLE_DB: f64 = 2.0;
const MOBILE: NodeId = NodeId(1000);

/// The two sites that span the lattice lie 30° either side of a sector's boresight.
fn sites(spacing_m: f64) -> impl Iterator<Item = Position> {
    let cells =
        (-2..=2).flat_map(|a: i32| (-2..=2).map(move |b: i32| (a, b))).filter(|(a, b)| (a + b).abs() <= 2);
    cells.map(move |(a, b)| {
        [f64::from(a + b) * spacing_m * FRAC_PI_3.sin(), f64::from(a - b) * spacing_m / 2.0]
    })
}

/// A point of the central site's hexagon.
fn place(spacing_m: f64, rng: &mut Rng) -> Position {
    loop {
        let [x, y] = [(); 2].map(|()| rng.random_range(-0.6..0.6) * spacing_m);
        if x.hypot(y) >= NEAREST_M
            && sites(spacing_m).all(|site| (x - site[0]).hypot(y - site[1]) >= x.hypot(y))
        {
            return [x, y];
        }
    }
}

/// For each of many mobiles, the outdoor SNR from each sector.
pub struct Survey(Vec<Vec<f64>>);

impl Survey {
    pub fn new(spacing_m: f64, mobiles: u64, seed: u64) -> Self {
        let sectors = sites(spacing_m).flat_map(|site| (0..SECTORS).map(move |sector| (site, sector)));
        let radio = |(id, (position, sector)): (_, (Position, usize))| Radio {
            site: format!("{position:?}"),
            position,
            azimuth_deg: 120.0 * sector as f64,
            beamwidth_deg: Some(70.0),
            gain_dbi: 17.0 - CABLE_DB,
            power_dbm: 46.0,
            ..plain_radio(NodeId(id), "sector", Role::Base, CARRIER_HZ)
        };
        let mobile =
            Radio { noise_figure_db: 7.0, ..plain_radio(MOBILE, "mobile", Role::Mobile, CARRIER_HZ) };
        let radios = std::iter::once(mobile).chain((1..).zip(sectors).map(radio)).collect();
        let mut world = World { path_loss: PathLoss::UrbanMacro, shadowing_db: 8.0, ..plain_world(radios) };
        let mut rng = stream(seed, &["coverage"]);
        let drop = |_| {
            (world.seed, world.radios[0].position) = (rng.random(), place(spacing_m, &mut rng));
            let budgets =
                world.radios[1..].iter().filter_map(|sector| link_budget(&world, sector.id, MOBILE));
            budgets.map(|budget| 10f64.powf(budget.dl_snr_db / 10.0)).collect()
        };
        Self((0..mobiles).map(drop).collect())
    }

    /// Each mobile's SINR from its strongest sector in decibels, lowest first. Reuse leaves a tone's power as it is.
    pub fn sinrs(&self, reuse: usize, penetration_db: f64) -> Vec<f64> {
        let sinr = |snrs: &Vec<f64>| {
            let best = (0..snrs.len()).max_by(|&a, &b| snrs[a].total_cmp(&snrs[b])).unwrap_or(0);
            let others = snrs.iter().skip(best % reuse).step_by(reuse).sum::<f64>() - snrs[best];
            10.0 * (snrs[best] / (others + 10f64.powf(penetration_db / 10.0))).log10()
        };
        let mut sinrs: Vec<_> = self.0.iter().map(sinr).collect();
        sinrs.sort_by(f64::total_cmp);
        sinrs
    }
}

/// The value that a `share` of `sorted` lies below, with the interval of its order statistics.
pub fn quantile(sorted: &[f64], share: f64) -> Estimate {
    let rank = share * sorted.len() as f64;
    let (at, half) =
        (|rank: f64| sorted[(rank as usize).min(sorted.len() - 1)], Z * (rank * (1.0 - share)).sqrt());
    Estimate { value: at(rank), interval: (at(rank - half), at(rank + half)) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sites_form_two_hexagonal_rings() {
        let mut distances: Vec<_> = sites(1000.0).map(|[x, y]| x.hypot(y).round() as u32).collect();
        distances.sort_unstable();
        assert_eq!(distances, [&[0][..], &[1000; 6], &[1732; 6], &[2000; 6]].concat());
    }

    #[test]
    fn a_sectors_own_mast_caps_its_sinr_at_17_db() {
        // The two other sectors are each at most 20 dB down.
        let survey = Survey::new(1500.0, 300, 1);
        assert!((15.0..17.0).contains(survey.sinrs(1, 10.0).last().unwrap()));
        assert!(*survey.sinrs(3, 10.0).last().unwrap() > 20.0);
    }
}
