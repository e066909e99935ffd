package config

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
)

// Red Hat's /etc/sysconfig/memcached is read by systemd or by a shell, which
// differ on spaces and variables. A parser for either would refuse files that
// the other takes, so this one takes the assignments of both, and nothing else.
var (
	sysconfigLine = regexp.MustCompile(`(?m)^[ \t]*(export[ \t]+[A-Z]|(CACHESIZE|MAXCONN|OPTIONS|MEMCACHED_PARAMS)[ \t]*=)`)
	sysconfigGap  = regexp.MustCompile(`^(\s|[#;].*)*`)
	assignment    = regexp.MustCompile(`^(?:export[ \t]+)?(\w+)[ \t]*=[ \t]*(?:"((?:[^"\\]|\\(?s:.))*)"|'([^']*)'|((?:[^\n\\#;"']|\\\n)*))[ \t]*;?[ \t]*(?:#.*)?(?:\n|$)`)
	redirection   = regexp.MustCompile(`(^|\s)(\d|&)?>>?\s*\S+`)
)

// The limits keep variables that double each other from filling memory.
const (
	maxVariables, maxValueBytes = 100, 4096

	overLimit = "is over the limit of 100 variables of 4 KiB"
)

// sysconfigFlags are the variables that the service passes on, in its order, so that OPTIONS wins. The last are SUSE's.
var sysconfigFlags = []struct{ variable, flag string }{
	{"PORT", "-p"}, {"USER", "-u"}, {"CACHESIZE", "-m"}, {"MAXCONN", "-c"}, {"OPTIONS", ""}, {"MEMCACHED_USER", "-u"}, {"MEMCACHED_PARAMS", ""},
}

// decodeSysconfig also returns the variables that went unused.
func decodeSysconfig(text string) (settings map[string]any, unused []string, err error) {
	variables, unused, err := readAssignments(text)
	if err != nil {
		return nil, nil, err
	}
	line := newCommandLine()
	for _, passed := range sysconfigFlags {
		unused = slices.DeleteFunc(unused, func(name string) bool { return name == passed.variable })
		words := strings.Fields(redirection.ReplaceAllString(variables[passed.variable], ""))
		for i, word := range words {
			words[i] = strings.Trim(word, `"'`)
		}
		if len(words) > 0 && passed.flag != "" {
			words = []string{passed.flag, strings.Join(words, " ")}
		}
		if err := line.add(words); err != nil {
			return nil, nil, fmt.Errorf("%s: %w", passed.variable, err)
		}
	}
	return line.settings, unused, nil
}

// readAssignments expands the variables that the file has set, and no others. It also lists those that it never expands.
func readAssignments(text string) (variables map[string]string, unexpanded []string, err error) {
	variables = map[string]string{}
	for rest := text; ; {
		if rest = rest[len(sysconfigGap.FindString(rest)):]; rest == "" {
			return variables, unexpanded, nil
		}
		fail := func(cause string) error {
			return fmt.Errorf("line %d %s; slablab reads this file and never runs it", 1+strings.Count(text[:len(text)-len(rest)], "\n"), cause)
		}
		match := assignment.FindStringSubmatch(rest)
		if match == nil {
			return nil, nil, fail(`is not NAME="value": mend its quotes, or leave it out of a copy`)
		}
		name, value := match[1], strings.NewReplacer("\\\n", "", `\"`, `"`).Replace(match[2]+match[4])
		if strings.Contains(value, "$(") || strings.Contains(value, "`") {
			return nil, nil, fail("takes its value from a command: write the value itself")
		}
		if len(variables) == maxVariables || len(value)+len(match[3]) > maxValueBytes {
			return nil, nil, fail(overLimit)
		}
		value = os.Expand(value, func(used string) string {
			if _, ok := variables[used]; !ok && used != name {
				err = fail(fmt.Sprintf("uses %q, which the file has not set: write the value itself", "$"+used))
			}
			unexpanded = slices.DeleteFunc(unexpanded, func(name string) bool { return name == used })
			return variables[used]
		})
		if len(value) > maxValueBytes {
			err = fail(overLimit)
		}
		if err != nil {
			return nil, nil, err
		}
		if variables[name] = value + match[3]; !slices.Contains(unexpanded, name) {
			unexpanded = append(unexpanded, name)
		}
		rest = rest[len(match[0]):]
	}
}
