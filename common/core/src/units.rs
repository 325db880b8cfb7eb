//! Decibels: a ratio, and a power. Two powers differ by a ratio, and cannot be added.

use std::ops::{Add, AddAssign, Neg, Sub};

use dot16_dsp::{from_db, to_db};
use serde::{Deserialize, Serialize};

/// A ratio of powers in decibels: a gain, a margin or an SINR.
#[derive(Debug, Clone, Copy, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
pub struct Db(pub f32);

/// A power in decibels over a milliwatt.
#[derive(Debug, Clone, Copy, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
pub struct Dbm(pub f32);

impl Db {
    /// A ratio of powers.
    pub fn from_ratio(ratio: f32) -> Self {
        Self(to_db(ratio))
    }

    /// The ratio of powers.
    pub fn ratio(self) -> f32 {
        from_db(self.0)
    }

    /// The greater of the two.
    pub fn max(self, other: Self) -> Self {
        Self(self.0.max(other.0))
    }

    /// The lesser of the two.
    pub fn min(self, other: Self) -> Self {
        Self(self.0.min(other.0))
    }
}

impl Dbm {
    /// A power in milliwatts, such as a sample's squared magnitude.
    pub fn from_milliwatts(milliwatts: f32) -> Self {
        Self(to_db(milliwatts))
    }

    /// The power in milliwatts.
    pub fn milliwatts(self) -> f32 {
        from_db(self.0)
    }

    /// The lesser of the two.
    pub fn min(self, other: Self) -> Self {
        Self(self.0.min(other.0))
    }
}

macro_rules! operators {
    ($($left:ident $operator:ident $method:ident $right:ident = $output:ident;)*) => {$(
        impl $operator<$right> for $left {
            type Output = $output;

            fn $method(self, other: $right) -> $output {
                $output(self.0.$method(other.0))
            }
        }
    )*};
}

operators! {
    Db Add add Db = Db;
    Db Sub sub Db = Db;
    Dbm Add add Db = Dbm;
    Dbm Sub sub Db = Dbm;
    Dbm Sub sub Dbm = Db;
}

impl AddAssign for Db {
    fn add_assign(&mut self, other: Self) {
        self.0 += other.0;
    }
}

impl Neg for Db {
    type Output = Self;

    fn neg(self) -> Self {
        Self(-self.0)
    }
}
