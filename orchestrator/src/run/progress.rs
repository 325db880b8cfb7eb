//! What a run says while it goes: a bar, only on a terminal, and notices, which the log gets too.

use dot16_node::log;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::terminal;

pub struct Progress {
    bar: ProgressBar,
}

impl Progress {
    /// For a run of `duration_s` emulated seconds, or an endless one.
    pub fn new(duration_s: Option<f64>, quiet: bool) -> Self {
        let target = if quiet { ProgressDrawTarget::hidden() } else { ProgressDrawTarget::stderr() };
        let template = if duration_s.is_some() { "{bar:16} {wide_msg}" } else { "{spinner} {wide_msg}" };
        let style = ProgressStyle::with_template(template).expect("the templates are valid");
        Self { bar: ProgressBar::with_draw_target(duration_s.map(millis), target).with_style(style) }
    }

    pub fn is_shown(&self) -> bool {
        !self.bar.is_hidden()
    }

    pub fn show(&self, emulated_s: f64, message: &str) {
        self.bar.set_message(log::printable(message));
        self.bar.set_position(millis(emulated_s));
    }

    /// Tells the user something, even under `--quiet`.
    pub fn notice(&self, line: &str) {
        log::info!("{line}");
        self.bar.suspend(|| terminal::note(&log::printable(line)));
    }

    /// Likewise, of something that is wrong.
    pub fn warn(&self, line: &str) {
        log::warn!("{line}");
        self.bar.suspend(|| terminal::warn(log::printable(line)));
    }

    pub fn clear(&self) {
        self.bar.finish_and_clear();
    }
}

fn millis(seconds: f64) -> u64 {
    (seconds * 1e3) as u64
}
