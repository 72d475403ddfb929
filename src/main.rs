fn main() -> std::process::ExitCode {
    impleak::command_line()
}
