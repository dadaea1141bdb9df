//! Shell completions and the manual page, both made from the definition of the arguments.

use clap::CommandFactory;
use clap_complete::Shell;
use clap_mangen::Man;

use super::Status;
use super::args::Arguments;
use super::session::Session;

pub fn completions(session: &Session, shell: Shell) -> Status {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "refract", &mut script);
    session.print(&String::from_utf8_lossy(&script));
    Status::Answered
}

/// One page, with a section for each command.
pub fn page(session: &Session) -> Status {
    let mut program = Arguments::command().disable_help_subcommand(true);
    program.build();
    let top = Man::new(program.clone());
    let mut page = rendered(|out| top.render_title(out)) + &rendered(|out| top.render_name_section(out));
    page += &rendered(|out| top.render_synopsis_section(out));
    page += &rendered(|out| top.render_extra_section(out)).replace(".SH EXTRA", ".SH OVERVIEW\n.nf");
    for command in program.get_subcommands() {
        let man = Man::new(command.clone());
        let mut section = rendered(|out| man.render_synopsis_section(out));
        section += &rendered(|out| man.render_description_section(out));
        section += &rendered(|out| man.render_options_section(out));
        if command.get_after_help().is_some() {
            section += &rendered(|out| man.render_extra_section(out)).replace(".SH EXTRA", ".PP\n.nf");
        }
        page += &format!(".fi\n.SH \"REFRACT {}\"\n", command.get_name().to_uppercase());
        page += &section.replace(".SH ", ".SS ");
    }
    session.print(&page);
    Status::Answered
}

fn rendered(render: impl FnOnce(&mut Vec<u8>) -> std::io::Result<()>) -> String {
    let mut roff = Vec::new();
    render(&mut roff).expect("memory takes any text");
    String::from_utf8_lossy(&roff).into_owned()
}
