# Bash completion for NAL's programs. Commands, options and choices come from each one's --help.

# The words before the cursor that spell a command, or as much of one as there is.
_nal_command() {
    local word typed=
    for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
        [[ $word != *[!a-z]* && $'\n'$1 == *$'\n'"$typed$word "* ]] && typed+="$word "
    done
    echo "$typed"
}

_nal_operands() {
    local program=${COMP_WORDS[0]}
    case ${program##*/}:$1:$2 in
    "nalctl:move :"[0-9]* | nalctl:*drain\ :* | "nalctl:node remove :"*)
        timeout 2 "$program" status --wait 0 |
            sed -nE '/^NODE /,$s/^([^ ]+) +[a-z]+ +[0-9]+ .*/\1/p'
        ;;
    "nalctl:move :"* | nalctl:*pin\ :* | "nalctl:hotkeys :"*)
        "$program" servers | head -n 4096 | cut -d: -f1
        ;;
    "nalctl:events :events")
        "$program" events --help | sed -nE 's/^  ([a-z_]+) .*/\1/p'
        ;;
    "nal-lab:fault :fault")
        "$program" fault --help | sed -nE '1s/.* fault ([^ ]+).*/\1/p' | tr '|' '\n'
        ;;
    "nal-lab:exec :exec" | "nal-lab:fault :"* | "nal-lab:logs :"* | "nal-lab:show :"*)
        "$program" show --json | grep -oE '"name": *"(switch|gateway|[a-z]+[0-9]+)"' | cut -d'"' -f4
        ;;
    esac 2>/dev/null
}

_nal() {
    local program=${COMP_WORDS[0]} word=${COMP_WORDS[COMP_CWORD]} last=${COMP_WORDS[COMP_CWORD - 1]}
    local commands typed rest help option offers

    commands=$("$program" --help 2>/dev/null | sed -nE 's/^  ([a-z]+( [a-z]+)?)( .*)?$/\1 /p')
    typed=$(_nal_command "$commands")
    rest=$(sed -n "s/^$typed\([a-z]*\).*/\1/p" <<<"$commands")
    # shellcheck disable=SC2086 # a command may be two words
    help=$("$program" $typed --help 2>/dev/null)
    option=$(grep -m 1 -F -e "  $last " <<<"$help")
    if [[ $last == --* && $option =~ ^\ +[^\ ]+\ ([a-z_]+\|[^\ ]+|NAME\ .*:\ ([^\(]+)) ]]; then
        offers=$(tr -s '|, ' '\n' <<<"${BASH_REMATCH[2]:-${BASH_REMATCH[1]}}")
    elif [[ $last == --config || ($last == --* && $option =~ ^\ +[^\ ]+\ [A-Z]) ]]; then
        offers= # file names, which are the default
    elif [[ $word == -* ]]; then
        offers=$(grep -E '^(Usage:|  +(--|nal))' <<<"$help" | sed -E 's/^(  --[^ ]+).*/\1/' |
            grep -oE -e '--[a-z-]+')$'\n--help'
    else
        offers=${rest:-$(_nal_operands "$typed" "$last")}
    fi
    mapfile -t COMPREPLY < <(sort -u <<<"$offers" | while read -r offer; do
        [[ $offer && $offer == "$word"* ]] && echo "$offer"
    done)
}

complete -o default -F _nal nalctl nal-agent nal-controller nal-router nal-lab
