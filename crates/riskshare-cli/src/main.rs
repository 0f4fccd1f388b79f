//! The `riskshare` command.

fn main() -> std::process::ExitCode {
    riskshare_cli::run(std::env::args_os()).into()
}
