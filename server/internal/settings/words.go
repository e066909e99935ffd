package settings

import (
	"fmt"
	"slices"
	"strings"
)

// canonical returns the fewest uses, in a fixed order, that parse to s.
func (s Settings) canonical() []use {
	var uses []use
	defaults := Default()
	for i, f := range Flags {
		arguments := f.changed(&s, &defaults)
		if f.Short == "p" && s.UDPPort != 0 {
			arguments = f.get(&s) // or -U would move it
		}
		for _, argument := range arguments {
			uses = append(uses, use{&Flags[i], argument})
		}
	}
	return uses
}

// Words returns the shortest command line, in a fixed order, that parses to s.
func (s Settings) Words() []string { return wordsOf(s.canonical()) }

// wordsOf spells uses, with neighbouring entries of -o in one argument.
func wordsOf(uses []use) []string {
	words := []string{}
	for i, u := range uses {
		switch {
		case u.isOption() && i > 0 && uses[i-1].isOption():
			words[len(words)-1] += "," + u.argument
		case u.flag.Argument == "":
			words = append(words, u.flag.Name())
		default:
			words = append(words, u.flag.Name(), u.argument)
		}
	}
	return words
}

// MemcachedWords is Words for the emulated release of memcached itself.
func (s Settings) MemcachedWords() []string {
	if s.Rebalancer == RebalancerOff {
		s.Automove = 0
	}
	return wordsOf(slices.DeleteFunc(s.canonical(), func(u use) bool { return u.flag.Short == "" }))
}

// A Pair is a flag such as "-f", or an entry of -o such as "slab_sizes", with
// its value if it takes one.
type Pair struct{ Name, Value string }

func (u use) isOption() bool { return u.flag.Short == "o" }

func (u use) pair() Pair {
	if !u.isOption() {
		return Pair{u.flag.Name(), u.argument}
	}
	name, value, _ := strings.Cut(u.argument, "=")
	return Pair{name, value}
}

// Pairs is Words taken apart.
func (s Settings) Pairs() []Pair {
	var pairs []Pair
	for _, u := range s.canonical() {
		pairs = append(pairs, u.pair())
	}
	return pairs
}

// Without returns s with the settings that Pairs names so back at their defaults.
func (s Settings) Without(names []string) (Settings, error) {
	for _, name := range names {
		if !slices.ContainsFunc(Flags, func(f Flag) bool { return f.Name() == name && f.Short != "o" }) &&
			!slices.ContainsFunc(options, func(o option) bool { return o.name == name && o.get != nil }) {
			return Settings{}, fmt.Errorf("%q is not the name of a setting; write it as in -f, --rebalancer or slab_sizes", name)
		}
	}
	if slices.Contains(names, "--emulate") {
		s.setPatch(Default().Patch) // first, because it decides the units of the rest
	}
	return s.dropping(func(u use) bool { return slices.Contains(names, u.pair().Name) })
}

// WithoutLiveOnly returns s without the flags about sockets, the process and access.
func (s Settings) WithoutLiveOnly() Settings {
	rest, err := s.dropping(func(u use) bool { return u.flag.LiveOnly })
	if err != nil {
		panic(err) // no other setting depends on one of these
	}
	return rest
}

func (s Settings) dropping(unwanted func(use) bool) (Settings, error) {
	return Parse(wordsOf(slices.DeleteFunc(s.canonical(), unwanted)))
}
