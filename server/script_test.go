package server_test

import (
	"flag"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/slablab/slablab/server/internal/testrig"
)

var update = flag.Bool("update", false, "rewrite the replies in testdata/script")

// A script is lines of these kinds. All others are the replies, which -update rewrites.
//
//	# a comment
//	serve FLAGS      start a server
//	NAME> TEXT       send a line on a connection, opened at first use; {N*x} is N times x
//	grep PATTERN     show only these lines of the next reply
//	advance 5s       let virtual time pass
//	hangup NAME
var (
	directive = regexp.MustCompile(`^(#|$|serve\b|grep |advance |hangup |\w+>)`)
	repeats   = regexp.MustCompile(`\{(\d+)\*([^}]+)\}`)
	longRuns  = regexp.MustCompile(`x{60,}`)
)

func TestScripts(t *testing.T) {
	paths, err := filepath.Glob("testdata/script/*.txt")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no scripts: %v", err)
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			want, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			s := script{t: t}
			for line := range strings.Lines(string(want)) {
				if line = strings.TrimSuffix(line, "\n"); directive.MatchString(line) {
					s.run(line)
				}
			}
			if *update {
				if err := os.WriteFile(path, []byte(s.transcript.String()), 0o644); err != nil {
					t.Fatal(err)
				}
			} else if s.transcript.String() != string(want) {
				t.Errorf("the replies differ; run with -update and read git diff. Got:\n%s", &s.transcript)
			}
		})
	}
}

type script struct {
	t          *testing.T
	rig        rig
	names      []string
	pipes      map[string]*testrig.Pipe
	filter     *regexp.Regexp
	transcript strings.Builder
}

func (s *script) run(line string) {
	s.transcript.WriteString(line + "\n")
	word, rest, _ := strings.Cut(line, " ")
	switch word {
	case "", "#":
		return
	case "serve":
		s.rig, s.names, s.pipes = newRig(s.t, rest), nil, map[string]*testrig.Pipe{}
	case "grep":
		s.filter = regexp.MustCompile(rest)
		return
	case "advance":
		d, err := time.ParseDuration(rest)
		if err != nil {
			s.t.Fatal(err)
		}
		s.rig.advance(d)
	case "hangup":
		s.pipes[rest].HangUp()
	default:
		s.send(strings.TrimSuffix(word, ">"), rest)
	}
	s.rig.advance(0)
	s.showReplies(strings.TrimSuffix(word, ">"))
}

func (s *script) send(name, text string) {
	if s.pipes[name] == nil {
		s.names, s.pipes[name] = append(s.names, name), s.rig.Dial()
	}
	text = repeats.ReplaceAllStringFunc(text, func(match string) string {
		parts := repeats.FindStringSubmatch(match)
		count, _ := strconv.Atoi(parts[1])
		return strings.Repeat(parts[2], count)
	})
	s.pipes[name].Send([]byte(strings.ReplaceAll(text, `\n`, "\r\n") + "\r\n"))
}

// showReplies names a connection unless it is the one that has just spoken.
func (s *script) showReplies(speaker string) {
	for _, name := range s.names {
		p := s.pipes[name]
		if p == nil {
			continue
		}
		replies := string(p.Take())
		if p.Closed {
			replies += "(closed)"
			delete(s.pipes, name)
		}
		for line := range strings.Lines(replies) {
			line = longRuns.ReplaceAllStringFunc(strings.TrimRight(line, "\r\n"), func(run string) string { return "{" + strconv.Itoa(len(run)) + "*x}" })
			if s.filter != nil && !s.filter.MatchString(line) {
				continue
			}
			if name != speaker {
				line = name + ": " + line
			}
			s.transcript.WriteString("    " + line + "\n")
		}
	}
	s.filter = nil
}
