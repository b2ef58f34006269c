//! A logger that a test supplies as a closure.

struct Logger<F>(F);

impl<F: Fn(&str) + Send + Sync> log::Log for Logger<F> {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        self.0(&record.args().to_string());
    }

    fn flush(&self) {}
}

/// Gives `on_message` all that this process logs from now on. The test must be running `alone`.
pub fn set_logger(level: log::LevelFilter, on_message: impl Fn(&str) + Send + Sync + 'static) {
    log::set_logger(Box::leak(Box::new(Logger(on_message)))).unwrap();
    log::set_max_level(level);
}
