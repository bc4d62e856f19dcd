fn main() -> std::process::ExitCode {
    alio::cli::main()
}
