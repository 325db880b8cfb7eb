//! The only parts that touch samples once a cell is found, and the power that they are sent with.

mod power;
mod receiver;
mod scanner;
mod transmitter;

pub(crate) use power::PowerControl;
pub(crate) use receiver::{Bch, CellReceiver};
pub(crate) use scanner::Scanner;
pub(crate) use transmitter::{Load, SubframePlan, Transmitter};
