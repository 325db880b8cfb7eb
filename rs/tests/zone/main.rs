//! Both ends of the relay zone, over the emulated channel. With `--nocapture` the tests print what they measure.

mod bench;
mod entry;
mod grants;
mod loops;
mod sharing;
mod wide;
