//! Starting points for worlds that are built in code.

use dot16_core::NodeId;
use dot16_core::world::{Fading, HALF_WAVELENGTH, Motion, PathLoss, Radio, Role, Rounds, Tuning, World};

/// A radio at rest at the origin, with one 0 dBi antenna, 0 dBm, a perfect clock and a 0 dB noise figure.
pub fn plain_radio(id: NodeId, name: &str, role: Role, frequency_hz: f64) -> Radio {
    Radio {
        id,
        name: name.into(),
        site: name.into(),
        role,
        parent: None,
        antennas: 1,
        antenna_spacing: HALF_WAVELENGTH,
        fading: None,
        azimuth_deg: 0.0,
        gain_dbi: 0.0,
        beamwidth_deg: None,
        power_dbm: 0.0,
        frequency_hz,
        noise_figure_db: 0.0,
        clock_error_ppm: 0.0,
        clock_offset: 0,
        position: [0.0; 2],
        height_m: 1.5,
        speed_mps: 0.0,
        motion: Motion::Fixed,
    }
}

/// `radios` in free space without fading, at 11.2 million samples a second in 5 ms frames, with seed 1.
pub fn plain_world(radios: Vec<Radio>) -> World {
    World {
        seed: 1,
        sample_rate: 11_200_000,
        occupied_bandwidth_hz: 9_450_000.0,
        rounds: Rounds { period: 56_000, split: 34_000 },
        backhaul_latency: 0,
        path_loss: PathLoss::FreeSpace,
        fading: Fading::None,
        profiles: Vec::new(),
        shadowing_db: 0.0,
        penetration_db: 0.0,
        angular_spread_deg: None,
        wrap: None,
        radios,
        links: Vec::new(),
        link_traces: Vec::new(),
        interferers: Vec::new(),
        tuning: Tuning::default(),
    }
}
