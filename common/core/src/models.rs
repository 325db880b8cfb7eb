//! The fading and path-loss models, as tables. A row is all that a model needs: its name in scenarios, its place in
//! the schema and what the channel computes follow from it.

use serde::{Deserialize, Serialize};

/// Declares an enum from rows of `Variant "name" => parameters`, and perhaps a variant for the user's own.
macro_rules! models {
    ($(#[$doc:meta])* $kind:ident: $parameters:ty { $($(#[$row_doc:meta])* $model:ident $name:literal => $row:expr,)+ }
        $(or $(#[$own_doc:meta])* $own:ident)?) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
        pub enum $kind {
            $($(#[$row_doc])* $model,)+
            $($(#[$own_doc])* $own(u8),)?
        }

        impl $kind {
            /// Every built-in model with its name in scenarios and results, in the order of declaration.
            pub const NAMED: [(&str, Self); [$($name),+].len()] = [$(($name, Self::$model)),+];

            /// A built-in model's name in scenarios and results.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$model => $name,)+
                    $(Self::$own(_) => "own",)?
                }
            }

            /// Its row of the table, if it has one.
            pub fn parameters(self) -> Option<$parameters> {
                match self {
                    $(Self::$model => Some(const { $row }),)+
                    $(Self::$own(_) => None,)?
                }
            }
        }
    };
}

/// How a link's power divides among its paths. The channel scales the powers to sum to 1.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct DelayProfile<'a> {
    /// Each tap's delay in nanoseconds and its power in dB, in any order.
    pub taps: &'a [(u32, f64)],
    /// The earliest tap's line of sight over its scattered power, as a ratio. The other taps are Rayleigh.
    pub k_factor: f64,
    /// For each tap, the greatest Doppler shift that its scatterers' own motion gives it; empty if they stand still.
    pub drift_hz: &'a [f64],
}

const fn rayleigh(taps: &[(u32, f64)]) -> DelayProfile<'_> {
    DelayProfile { taps, k_factor: 0.0, drift_hz: &[] }
}

const fn one_tap(k_factor: f64) -> DelayProfile<'static> {
    DelayProfile { taps: &[(0, 0.0)], k_factor, drift_hz: &[] }
}

/// IEEE 802.16.3c-01/29r4, for an omnidirectional antenna and 90% coverage.
const fn sui<'a>(taps: &'a [(u32, f64); 3], k_factor: f64, drift_hz: &'a [f64; 3]) -> DelayProfile<'a> {
    DelayProfile { taps, k_factor, drift_hz }
}

models! {
    /// A fading model.
    Fading: DelayProfile<'static> {
        /// A pure line of sight.
        None "none" => one_tap(f64::INFINITY),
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
        Rician "rician" => one_tap(10.0),
        /// SUI-1: flat land with few trees.
        Sui1 "sui-1" => sui(&[(0, 0.0), (400, -15.0), (900, -20.0)], 4.0, &[0.4, 0.3, 0.5]),
        /// SUI-2: flat land with few trees.
        Sui2 "sui-2" => sui(&[(0, 0.0), (400, -12.0), (1100, -15.0)], 2.0, &[0.2, 0.15, 0.25]),
        /// SUI-3: hills or trees.
        Sui3 "sui-3" => sui(&[(0, 0.0), (400, -5.0), (900, -10.0)], 1.0, &[0.4, 0.3, 0.5]),
        /// SUI-4: hills or trees.
        Sui4 "sui-4" => sui(&[(0, 0.0), (1500, -4.0), (4000, -8.0)], 0.0, &[0.2, 0.15, 0.25]),
        /// SUI-5: hills and trees.
        Sui5 "sui-5" => sui(&[(0, 0.0), (4000, -5.0), (10_000, -10.0)], 0.0, &[2.0, 1.5, 2.5]),
        /// SUI-6: hills and trees.
        Sui6 "sui-6" => sui(&[(0, 0.0), (14_000, -10.0), (20_000, -14.0)], 0.0, &[0.4, 0.3, 0.5]),
        /// 3GPP TS 36.101 extended pedestrian A.
        Epa "epa" => rayleigh(&[(0, 0.0), (30, -1.0), (70, -2.0), (90, -3.0), (110, -8.0), (190, -17.2), (410, -20.8)]),
        /// 3GPP TS 36.101 extended vehicular A.
        Eva "eva" => rayleigh(&[
            (0, 0.0), (30, -1.5), (150, -1.4), (310, -3.6), (370, -0.6), (710, -9.1), (1090, -7.0), (1730, -12.0),
            (2510, -16.9),
        ]),
        /// 3GPP TS 36.101 extended typical urban.
        Etu "etu" => rayleigh(&[
            (0, -1.0), (50, -1.0), (120, -1.0), (200, 0.0), (230, 0.0), (500, 0.0), (1600, -3.0), (2300, -5.0),
            (5000, -7.0),
        ]),
    } or
    /// One of the world's own profiles, by its place among them.
    Own
}

/// A profile that a scenario defines.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct OwnProfile {
    /// Its name.
    pub name: String,
    /// [`DelayProfile::taps`].
    pub taps: Vec<(u32, f64)>,
    /// [`DelayProfile::k_factor`].
    pub k_factor: f64,
}

/// How a loss follows from the distance, the carrier and the heights. The channel never lets it fall below that of
/// free space.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum LossLaw {
    /// That of free space.
    FreeSpace,
    /// It grows with the logarithms of the distance and the carrier.
    LogDistance {
        /// The loss at 1 km and the reference carrier.
        at_1km_db: f64,
        /// What ten times the distance adds.
        per_distance_decade_db: f64,
        /// The reference carrier.
        carrier_hz: f64,
        /// What ten times the carrier adds.
        per_carrier_decade_db: f64,
    },
    /// Erceg's, with the corrections of IEEE 802.16.3c-01/29r4.
    Erceg {
        /// The exponent is a − b h + c / h for a mast of height h.
        exponent: [f64; 3],
        /// What ten times the terminal's height takes off.
        per_height_decade_db: f64,
    },
    /// COST 231's extension of Hata's, for a medium city or a suburb.
    Cost231,
}

impl LossLaw {
    /// The heights that it holds for, if it uses any: those of a link's higher end, and of its lower.
    pub fn heights_m(self) -> Option<[[f64; 2]; 2]> {
        match self {
            Self::FreeSpace | Self::LogDistance { .. } => None,
            Self::Erceg { .. } => Some([[10.0, 80.0], [1.0, 10.0]]),
            Self::Cost231 => Some([[10.0, 200.0], [1.0, 10.0]]),
        }
    }
}

models! {
    /// A path-loss model.
    PathLoss: LossLaw {
        /// The IEEE 802.16m evaluation baseline.
        UrbanMacro "urban-macro" => LossLaw::LogDistance {
            at_1km_db: 130.19,
            per_distance_decade_db: 37.6,
            carrier_hz: 2.5e9,
            per_carrier_decade_db: 21.0,
        },
        /// Free space.
        FreeSpace "free-space" => LossLaw::FreeSpace,
        /// Erceg's terrain A: hills and trees.
        ErcegA "erceg-a" => LossLaw::Erceg { exponent: [4.6, 0.0075, 12.6], per_height_decade_db: 10.8 },
        /// Erceg's terrain B: hills or trees.
        ErcegB "erceg-b" => LossLaw::Erceg { exponent: [4.0, 0.0065, 17.1], per_height_decade_db: 10.8 },
        /// Erceg's terrain C: flat land with few trees.
        ErcegC "erceg-c" => LossLaw::Erceg { exponent: [3.6, 0.005, 20.0], per_height_decade_db: 20.0 },
        /// COST 231 Hata.
        Cost231 "cost231" => LossLaw::Cost231,
    }
}
