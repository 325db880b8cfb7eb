//! Planned FFTs that own their scratch space.

use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use rustfft::{FftDirection, FftPlanner};

use crate::Iq;

/// One planner for the process, so that every radio in it shares the twiddle tables.
static PLANNER: LazyLock<Mutex<FftPlanner<f32>>> = LazyLock::new(|| Mutex::new(FftPlanner::new()));

/// An unscaled transform of one size and direction.
#[derive(Clone)]
pub struct Fft {
    plan: Arc<dyn rustfft::Fft<f32>>,
    scratch: Vec<Iq>,
}

impl Fft {
    /// Time to frequency.
    pub fn forward(size: usize) -> Self {
        Self::new(size, FftDirection::Forward)
    }

    /// Frequency to time.
    pub fn inverse(size: usize) -> Self {
        Self::new(size, FftDirection::Inverse)
    }

    fn new(size: usize, direction: FftDirection) -> Self {
        let plan = PLANNER.lock().unwrap_or_else(PoisonError::into_inner).plan_fft(size, direction);
        let scratch = vec![Iq::ZERO; plan.get_inplace_scratch_len()];
        Self { plan, scratch }
    }

    /// Transforms `data` in place. Panics unless its length is a multiple of the size.
    pub fn run(&mut self, data: &mut [Iq]) {
        self.plan.process_with_scratch(data, &mut self.scratch);
    }
}
