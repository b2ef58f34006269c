//! The arguments, which a binary without the feature `remote` has too.

use std::path::PathBuf;
use std::time::Duration;

const URL_HELP: &str = "\
A URL is s3://BUCKET/PATH, gs://BUCKET/PATH, az://CONTAINER/PATH or file:///PATH.
Credentials come from the usual environment variables, such as AWS_ACCESS_KEY_ID.";

#[derive(clap::Subcommand)]
pub enum Command {
    Backup(Backup),
    Backups(Backups),
    Restore(Restore),
}

/// Back up a store to an object store, even while it is being written
///
/// Only what is new is sent, and a backup that is interrupted leaves the others whole. The commands
/// that only read take the URL in place of a directory, or URL#ID for an earlier backup.
#[derive(clap::Args)]
#[command(after_help = format!("{URL_HELP}\n\nExample:\n  skipstone backup data s3://bucket/users"))]
pub struct Backup {
    /// The store's directory
    pub dir: PathBuf,
    /// Where this store's backups are kept
    pub url: String,
    #[command(flatten)]
    pub writers: Writers,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

/// List the backups at a URL, check them, or prune them
///
/// With --keep-last or --keep-within, it first removes each backup that neither names. The latest
/// always stays, and nothing is removed if a backup that should stay is damaged.
#[derive(clap::Args)]
#[command(after_help = format!("{URL_HELP}\n\nExamples:\n  skipstone backups s3://bucket/users\n  \
    skipstone backups s3://bucket/users --check\n  \
    skipstone backups s3://bucket/users --keep-last 7 --keep-within 30d"))]
pub struct Backups {
    /// Where the backups are kept
    pub url: String,
    /// Say which backups have all their objects, and exit with 1 if any is damaged
    #[arg(long)]
    pub check: bool,
    /// With --check, also fetch every object and compare it with its hash
    #[arg(long, requires = "check")]
    pub every_byte: bool,
    /// Prune, and keep the newest N
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    pub keep_last: Option<u32>,
    /// Prune, and keep those younger than this, such as 12h or 30d
    #[arg(long, value_name = "AGE", value_parser = humantime::parse_duration)]
    pub keep_within: Option<Duration>,
    #[command(flatten)]
    pub writers: Writers,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

/// Make a store from a backup, checking every byte
#[derive(clap::Args)]
#[command(after_help = format!("{URL_HELP}\n\nExample:\n  skipstone restore s3://bucket/users data"))]
pub struct Restore {
    /// Where the backups are kept
    pub url: String,
    /// Where the store goes; it must be missing or empty
    pub new_dir: PathBuf,
    /// The backup, as `skipstone backups` lists it [default: the latest]
    #[arg(long, value_name = "ID")]
    pub backup: Option<u64>,
}

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct Writers {
    /// Promise that no other backup or prune runs at this URL meanwhile, for a service that does
    /// not honour conditional puts
    #[arg(long)]
    pub single_writer: bool,
}
