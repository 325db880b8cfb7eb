//! The outer loop of either direction's power control.

use dot16_phy::aas::Iuc;

/// The SINR that a power loop aims at: what the MCS needs, and a margin that follows the errors.
#[derive(Debug, Clone, Copy)]
pub struct Target {
    margin_db: f32,
}

impl Default for Target {
    fn default() -> Self {
        Self { margin_db: 3.0 }
    }
}

impl Target {
    /// No loop aims lower, which keeps PMAPs safe and signatures sharp.
    pub(super) const FLOOR_DB: f32 = 9.0;
    const STEP_DB: f32 = 0.1;
    const ERROR_RATE: f32 = 0.05;

    /// The SINR at which `iuc` is safe to use.
    pub(super) fn needed_db(self, iuc: Iuc) -> f32 {
        iuc.required_sinr_db() + self.margin_db
    }

    /// The SINR to aim at.
    pub fn sinr_db(self, iuc: Iuc) -> f32 {
        self.needed_db(iuc).max(Self::FLOOR_DB)
    }

    /// Takes in the fate of a first transmission.
    pub fn learn(&mut self, decoded: bool) {
        let step = Self::STEP_DB * (f32::from(!decoded) - Self::ERROR_RATE);
        self.margin_db = (self.margin_db + step).clamp(2.0, 7.0);
    }
}
