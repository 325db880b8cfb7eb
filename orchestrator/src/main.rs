//! An emulator of IEEE 802.16m/j networks on IQ samples.

fn main() -> std::process::ExitCode {
    dot16::main()
}
