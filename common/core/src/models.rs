//! The fading and path-loss models, as tables. A row is all that a model needs: its name in scenarios, its place in
//! the schema and what the channel computes follow from it.

use serde::{Deserialize, Serialize};

/// Declares an enum from rows of `Variant "name" => parameters`.
macro_rules! models {
    ($(#[$doc:meta])* $kind:ident: $parameters:ty { $($(#[$row_doc:meta])* $model:ident $name:literal => $row:expr,)+ }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
        pub enum $kind {
            $($(#[$row_doc])* $model,)+
        }

        impl $kind {
            /// Every model with its name in scenarios and results, in the order of declaration.
            pub const NAMED: [(&str, Self); [$($name),+].len()] = [$(($name, Self::$model)),+];

            /// Its name in scenarios and results.
            pub fn name(self) -> &'static str {
                Self::NAMED[self as usize].0
            }

            /// Its row of the table.
            pub fn parameters(self) -> $parameters {
                match self {
                    $(Self::$model => const { $row },)+
                }
            }
        }
    };
}

/// How a link's power divides among its paths. The channel scales the powers to sum to 1.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct DelayProfile {
    /// Whether there is a line of sight, of 0 dB and no delay.
    pub line_of_sight: bool,
    /// Each Rayleigh tap's delay in nanoseconds and its power in dB, in any order.
    pub taps: &'static [(u32, f64)],
}

const fn rayleigh(taps: &'static [(u32, f64)]) -> DelayProfile {
    assert!(!taps.is_empty(), "a profile without a line of sight needs a tap");
    DelayProfile { line_of_sight: false, taps }
}

const fn line_of_sight_and(taps: &'static [(u32, f64)]) -> DelayProfile {
    DelayProfile { line_of_sight: true, taps }
}

models! {
    /// A fading model.
    Fading: DelayProfile {
        /// A pure line of sight.
        None "none" => line_of_sight_and(&[]),
        /// ITU-R M.1225 pedestrian A.
        PedA "ped-a" => rayleigh(&[(0, 0.0), (110, -9.7), (190, -19.2), (410, -22.8)]),
        /// ITU-R M.1225 pedestrian B.
        PedB "ped-b" => rayleigh(&[(0, 0.0), (200, -0.9), (800, -4.9), (1200, -8.0), (2300, -7.8), (3700, -23.9)]),
        /// ITU-R M.1225 vehicular A.
        VehA "veh-a" => rayleigh(&[(0, 0.0), (310, -1.0), (710, -9.0), (1090, -10.0), (1730, -15.0), (2510, -20.0)]),
        /// ITU-R M.1225 vehicular B.
        VehB "veh-b" => rayleigh(&[
            (0, -2.5), (300, 0.0), (8900, -12.8), (12_900, -10.0), (17_100, -25.2), (20_000, -16.0),
        ]),
        /// A line of sight 10 dB above the scattered power.
        Rician "rician" => line_of_sight_and(&[(0, -10.0)]),
    }
}

/// A loss that grows with the logarithms of the distance and the carrier. The channel never lets it fall below
/// that of free space.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct LogDistance {
    /// The loss at 1 km and the reference carrier.
    pub at_1km_db: f64,
    /// What ten times the distance adds.
    pub per_distance_decade_db: f64,
    /// The reference carrier.
    pub carrier_hz: f64,
    /// What ten times the carrier adds.
    pub per_carrier_decade_db: f64,
}

models! {
    /// A path-loss model.
    PathLoss: Option<LogDistance> {
        /// The IEEE 802.16m evaluation baseline.
        UrbanMacro "urban-macro" => Some(LogDistance {
            at_1km_db: 130.19,
            per_distance_decade_db: 37.6,
            carrier_hz: 2.5e9,
            per_carrier_decade_db: 21.0,
        }),
        /// Free space.
        FreeSpace "free-space" => None,
    }
}
