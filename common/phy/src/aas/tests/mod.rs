mod signals;
mod tables;
