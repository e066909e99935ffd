package sim_test

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/sim"
	"github.com/slablab/slablab/traces"
)

// TestCases runs the scripts in testdata/cases. Their commands are:
//
//	rows OP KEY [n= size= ttl= client= at= every= lost=1]  add rows; KEY*N cycles through N keys
//	clear                                                  forget the rows
//	replay [fill= fill-ttl= warmup= sample=] FLAGS         replay them
//	fails TEXT                                             that replay failed, saying so
//	expect A OP B                                          compare numbers or measures; was.X is from the replay before
//	replies OP:STATUS...                                   every reply, in order; a fill's OP is "fill"
func TestCases(t *testing.T) {
	paths, err := filepath.Glob("testdata/cases/*.txt")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no scripts: %v", err)
	}
	for _, path := range paths {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".txt"), func(t *testing.T) {
			t.Parallel()
			s := script{t: t}
			for i, line := range strings.Split(string(must(os.ReadFile(path))), "\n") {
				if words := strings.Fields(line); len(words) > 0 && words[0] != "#" {
					s.place = fmt.Sprintf("%s:%d: %s", path, i+1, line)
					s.do(words[0], words[1:])
				}
			}
			s.check(s.err == nil, "%v", s.err)
		})
	}
}

type script struct {
	t        *testing.T
	place    string
	rows     []traces.Request
	next     time.Duration
	run, was *recording
	err      error
}

func (s *script) check(ok bool, format string, args ...any) {
	if !ok {
		s.t.Fatalf("%s\n\t%s", s.place, fmt.Sprintf(format, args...))
	}
}

func (s *script) do(command string, words []string) {
	s.check(s.err == nil || command == "fails", "the replay failed: %v", s.err)
	switch command {
	case "rows":
		s.addRows(words[0], words[1], named(words[2:]))
	case "clear":
		s.rows, s.next = nil, 0
	case "replay":
		s.replay(words)
	case "fails":
		s.check(s.err != nil && strings.Contains(s.err.Error(), strings.Join(words, " ")), "got %v", s.err)
		s.err = nil
	case "expect":
		a, b := s.value(words[0]), s.value(words[2])
		holds := map[string]bool{"==": a == b, "<": a < b, ">": a > b, "<=": a <= b, ">=": a >= b, "!=": a != b}
		s.check(holds[words[1]], "got %d and %d", a, b)
	case "replies":
		s.check(slices.Equal(s.run.replies, words), "got %s", strings.Join(s.run.replies, " "))
	default:
		s.check(false, "unknown command")
	}
}

type arguments map[string]string

func named(words []string) arguments {
	args := arguments{}
	for _, word := range words {
		name, value, _ := strings.Cut(word, "=")
		args[name] = value
	}
	return args
}

func (a arguments) number(name string, fallback int) int {
	return must(strconv.Atoi(cmp.Or(a[name], strconv.Itoa(fallback))))
}

func (a arguments) duration(name string, fallback time.Duration) time.Duration {
	return must(time.ParseDuration(cmp.Or(a[name], fallback.String())))
}

func (s *script) addRows(opName, key string, args arguments) {
	op := traces.Get
	for ; op.String() != opName; op++ {
		s.check(int(op) < sim.Ops, "unknown operation")
	}
	prefix, cycle, cycles := strings.Cut(key, "*")
	keys := must(strconv.Atoi(cmp.Or(cycle, "1")))
	s.next = args.duration("at", s.next)
	row := traces.Request{
		Op: op, ValueBytes: uint32(args.number("size", 0)), TTLSeconds: uint32(args.number("ttl", 0)),
		Client: uint32(args.number("client", traces.NoClient)),
	}
	if args.number("lost", 0) == 1 {
		row.Outcome = traces.Miss
	}
	every := args.duration("every", time.Millisecond)
	for i := range args.number("n", keys) {
		row.TimeNanos, row.Key = int64(s.next), []byte(prefix)
		if cycles {
			row.Key = fmt.Appendf(row.Key, "%06d", i%keys)
		}
		s.rows = append(s.rows, row)
		s.next += every
	}
}

func (s *script) replay(words []string) {
	flags := slices.IndexFunc(append(words, "-"), func(word string) bool { return word[0] == '-' })
	args := named(words[:flags])
	slices.SortStableFunc(s.rows, func(a, b traces.Request) int { return cmp.Compare(a.TimeNanos, b.TimeNanos) })
	s.was = s.run
	s.run, s.err = record(s.t, s.rows, sim.Options{
		Server: config(words[flags:]...), Fill: must(sim.ParseFill(cmp.Or(args["fill"], "miss"))),
		FillTTL: args.duration("fill-ttl", 0), Warmup: args.duration("warmup", 0),
		Sample: must(strconv.ParseFloat(cmp.Or(args["sample"], "0"), 64)),
	})
}

func (s *script) value(word string) int64 {
	if number, err := strconv.ParseInt(word, 10, 64); err == nil {
		return number
	}
	run := s.run
	if rest, ok := strings.CutPrefix(word, "was."); ok {
		run, word = s.was, rest
	}
	value, ok := run.measures()[word]
	s.check(ok, "unknown measure %s", word)
	return value
}

func (r *recording) measures() map[string]int64 {
	m := map[string]int64{
		"requests": r.Requests, "fills": r.Fills, "hits": r.Hits, "misses": r.Misses,
		"failed_stores": r.FailedStores, "too_large": r.TooLarge, "page_moves": r.PageMoves,
		"items": r.Stats.Items, "bytes": r.Stats.ItemBytes, "pages": int64(r.Stats.Pages), "classes": int64(len(r.Classes)),
		"intervals": int64(len(r.intervals)), "seconds": int64(r.Duration / time.Second), "warnings": int64(len(r.Warnings)),
	}
	for cause, items := range r.Departures {
		m[server.Cause(cause).String()] = items
	}
	for i, class := range r.Stats.Classes {
		prefix := fmt.Sprintf("class%d.", class.ID)
		m[prefix+"chunk"], m[prefix+"pages"], m[prefix+"items"] = int64(class.ChunkBytes), int64(class.Pages), class.Items
		m[prefix+"tail_age"], m[prefix+"evicted"] = class.TailAgeSeconds, r.Classes[i].Departures[server.Evicted].Items
		m[prefix+"failed_stores"] = r.Classes[i].FailedStores
		m["values"] += class.Memory.ValueBytes
		m["slack"] += class.Memory.SlackBytes
		m["free_chunks"] += class.Memory.FreeChunkBytes
	}
	return m
}
