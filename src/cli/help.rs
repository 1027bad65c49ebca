//! `rdbtool completions` and `rdbtool man`

use clap::CommandFactory;
use clap_mangen::Man;
use rdbtool::{Error, Result};

use super::Exit;
use super::args::Cli;
use super::console::Console;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  rdbtool completions bash > ~/.local/share/bash-completion/completions/rdbtool")]
pub struct CompletionArgs {
    /// The shell to complete for
    shell: clap_complete::Shell,
}

pub fn completions(args: &CompletionArgs, console: &Console) -> Result<Exit> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "rdbtool", &mut script);
    console.print(&String::from_utf8_lossy(&script)).map(|()| Exit::Success)
}

/// One page, with a section for each command.
pub fn man(console: &Console) -> Result<Exit> {
    let (mut page, mut cli) = (Vec::new(), Cli::command().disable_help_subcommand(true));
    let mut text = String::new();
    let main = Man::new(cli.clone());
    [
        Man::render_title,
        Man::render_name_section,
        Man::render_synopsis_section,
        Man::render_description_section,
        Man::render_options_section,
    ]
    .iter()
    .try_for_each(|render| render(&main, &mut page))
    .map_err(Error::Output)?;
    let verbatim = |help: String| {
        format!(".nf\n\\&{}\n.fi\n", help.trim_end().replace('\\', "\\e").replace('-', "\\-").replace('\n', "\n\\&"))
    };
    text += &format!(".SH NOTES\n{}", verbatim(cli.get_after_help().map(ToString::to_string).unwrap_or_default()));
    for command in cli.get_subcommands_mut() {
        let name = command.get_name().to_owned();
        let help = command.clone().bin_name(format!("rdbtool {name}")).term_width(72).render_long_help();
        text += &format!(".SH \"RDBTOOL {}\"\n{}", name.to_uppercase(), verbatim(help.to_string()));
    }
    console.print(&(String::from_utf8_lossy(&page).into_owned() + &text)).map(|()| Exit::Success)
}
