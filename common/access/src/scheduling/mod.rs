//! How a cell shares one direction among the mobiles that compete for it.

mod averages;

use dot16_core::NodeId;

/// Declares each policy's file, and gives it the name that `air.scheduler` takes.
macro_rules! policies {
    ($($name:literal => $file:ident::$policy:ident,)*) => {
        $(mod $file;)*

        /// Every policy's name, as a scenario writes it and as a cell is told it.
        pub const NAMED: &[(&str, &str)] = &[$(($name, $name)),*];

        /// The policy of that name, for one direction of one cell.
        pub fn policy(name: &str) -> Option<Box<dyn SchedulingPolicy>> {
            match name {
                $($name => Some(Box::<$file::$policy>::default()),)*
                _ => None,
            }
        }
    };
}

policies! {
    "proportional-fair" => proportional_fair::ProportionalFair,
    "round-robin" => round_robin::RoundRobin,
    "max-rate" => max_rate::MaxRate,
    "alpha-fair" => alpha_fair::AlphaFair,
}

/// What one resource would carry for one mobile. Rates are in one unit among the prospects that are compared.
#[derive(Debug, Clone, Copy)]
pub struct Prospect {
    /// The mobile.
    pub mobile: NodeId,
    /// Its rate on that resource: a subframe, a band or a beam.
    pub rate: f32,
    /// Its rate on as many tones spread over the whole band, by transmit diversity.
    pub wideband_rate: f32,
}

impl Prospect {
    /// For a resource that is as good as any other.
    pub fn wideband(mobile: NodeId, rate: f32) -> Self {
        Self { mobile, rate, wideband_rate: rate }
    }
}

/// What one transmission gave a mobile.
#[derive(Debug, Clone, Copy)]
pub struct Service {
    /// New bytes: none in a retransmission.
    pub bytes: usize,
    /// The tones that it took.
    pub tones: usize,
}

/// Ranks the mobiles that compete for one resource. The allocators decide what fits.
pub trait SchedulingPolicy: Send {
    /// The greater goes first. It is positive, and adds up over the mobiles that would share a resource.
    fn priority(&self, prospect: Prospect) -> f32;

    /// Counts a transmission, whichever allocator placed it.
    fn served(&mut self, _mobile: NodeId, _service: Service) {}

    /// Called once a frame for each mobile that has a CID.
    fn age(&mut self, _mobile: NodeId) {}

    /// The mobile has given up its CID.
    fn forget(&mut self, _mobile: NodeId) {}
}
