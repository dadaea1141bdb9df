fn main() -> std::process::ExitCode {
    refract_smc::run_command_line(std::env::args_os())
}
