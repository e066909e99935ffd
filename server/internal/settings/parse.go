package settings

import (
	"fmt"
	"slices"
	"strings"
)

// A use is one occurrence of a flag on a command line. Each entry of -o is a use
// of its own.
type use struct {
	flag     *Flag
	argument string
}

// Parse reads a command line as memcached's getopt_long does and validates it.
func Parse(words []string) (Settings, error) { return Default().With(words) }

// With returns s changed by more flags.
func (s Settings) With(words []string) (Settings, error) {
	uses, err := scan(words)
	if err != nil {
		return Settings{}, err
	}
	s.Listen = slices.Clone(s.Listen)
	// The release goes first because it decides defaults and units.
	for _, first := range []bool{true, false} {
		for _, u := range uses {
			if (u.flag.Long == "emulate") != first {
				continue
			}
			if err := u.flag.set(&s, u.argument); err != nil {
				return Settings{}, fmt.Errorf("%s %s: %w", u.flag.Name(), shown(u.argument), err)
			}
		}
	}
	if err := s.settle(uses); err != nil {
		return Settings{}, err
	}
	if err := s.validate(); err != nil {
		return Settings{}, err
	}
	return s, nil
}

func shown(argument string) string {
	if argument == "" || strings.ContainsFunc(argument, func(r rune) bool { return r <= ' ' }) {
		return fmt.Sprintf("%q", argument)
	}
	return argument
}

// scan splits words into uses: -m 64, -m64, -dMm64, --memory-limit 64,
// --memory-limit=64, or any unambiguous start of a long name.
func scan(words []string) ([]use, error) {
	var uses []use
	for len(words) > 0 {
		word := words[0]
		words = words[1:]
		found, pending, err := scanWord(word)
		if err != nil {
			return nil, err
		}
		if pending {
			last := &found[len(found)-1]
			if len(words) == 0 {
				return nil, fmt.Errorf("%s needs a value: %[1]s %s", last.flag.Name(), strings.ToUpper(last.flag.Argument))
			}
			last.argument, words = words[0], words[1:]
		}
		for _, u := range found {
			if u.flag.Argument != "file" && u.flag.Argument != "character" {
				u.argument = strings.TrimSpace(u.argument) // "-B ascii" may be one word
			}
			if !u.isOption() {
				uses = append(uses, u)
				continue
			}
			for _, entry := range splitOptions(u.argument) {
				uses = append(uses, use{u.flag, entry})
			}
		}
	}
	return uses, nil
}

// scanWord reads one word. If pending, its last use takes the next word.
func scanWord(word string) (uses []use, pending bool, err error) {
	if long, ok := strings.CutPrefix(word, "--"); ok {
		name, argument, attached := strings.Cut(long, "=")
		flag, err := findLong(name)
		if err != nil {
			return nil, false, err
		}
		if attached && flag.Argument == "" {
			return nil, false, fmt.Errorf("--%s takes no value", flag.Long)
		}
		return []use{{flag, argument}}, flag.Argument != "" && !attached, nil
	}
	if len(word) < 2 || word[0] != '-' {
		return nil, false, fmt.Errorf("%q is not a flag; give each flag and each value as a word of its own", word)
	}
	for rest := word[1:]; rest != ""; rest = rest[1:] {
		i := slices.IndexFunc(Flags, func(f Flag) bool { return f.Short == rest[:1] })
		if i < 0 {
			return nil, false, fmt.Errorf("unknown flag -%s in %q", rest[:1], word)
		}
		if Flags[i].Argument != "" {
			return append(uses, use{&Flags[i], rest[1:]}), len(rest) == 1, nil
		}
		uses = append(uses, use{flag: &Flags[i]})
	}
	return uses, false, nil
}

func findLong(name string) (*Flag, error) {
	var found *Flag
	var candidates []string
	for i, f := range Flags {
		if f.Long == name {
			return &Flags[i], nil
		}
		if name != "" && strings.HasPrefix(f.Long, name) {
			found, candidates = &Flags[i], append(candidates, "--"+f.Long)
		}
	}
	switch len(candidates) {
	case 0:
		return nil, fmt.Errorf("unknown flag --%s", name)
	case 1:
		return found, nil
	}
	return nil, fmt.Errorf("--%s is ambiguous: it could be %s", name, strings.Join(candidates, " or "))
}

// settle applies the rules by which one flag changes another's default.
func (s *Settings) settle(uses []use) error {
	given := func(short, prefix string) bool {
		return slices.ContainsFunc(uses, func(u use) bool {
			return u.flag.Short == short && strings.HasPrefix(u.argument, prefix)
		})
	}
	if given("U", "") && s.UDPPort != 0 && !given("p", "") && s.Port == Default().Port {
		s.Port = s.UDPPort
	}
	// Large items are always chunked, unless slab_chunk_max says otherwise.
	if s.ItemMaxBytes > PageBytes && !given("o", "slab_chunk_max") && (given("o", "no_chunked_items") || given("o", "no_modern")) {
		s.ChunkMaxBytes = PageBytes / 2
	}
	for _, auth := range []struct {
		on    bool
		flag  string
		needs Protocol
	}{{s.SASL, "-S", ProtocolBinary}, {s.AuthFile != "", "-Y", ProtocolASCII}} {
		if !auth.on {
			continue
		}
		if given("B", "") && s.Protocol != auth.needs {
			return fmt.Errorf("%s guards only the %s protocol; remove -B %s", auth.flag, auth.needs, s.Protocol)
		}
		s.Protocol = auth.needs
	}
	return nil
}
