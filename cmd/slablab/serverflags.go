package main

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/slablab/slablab/cmd/slablab/internal/config"
	"github.com/slablab/slablab/server"
)

// serverFlags is memcached's command line on one command. It only collects
// words; server.ParseConfig gives them meaning.
type serverFlags struct {
	set   *pflag.FlagSet
	flags []server.Flag
}

// addServerFlags gives cmd the flags that decide how the cache behaves, but for
// those whose short or long names are in except. The flags about sockets and the
// process are accepted and unused, so that a production command line or
// memcached.conf can be given as it is.
func addServerFlags(cmd *cobra.Command, except ...string) *serverFlags {
	sf := &serverFlags{set: cmd.Flags()}
	sf.set.SetNormalizeFunc(resolveServerFlag)
	for _, f := range server.ConfigFlags() {
		switch {
		case isNamed(f, except):
		case f.LiveOnly:
			if f.Long = unusedPrefix + f.Long; f.Argument != "" {
				f.Argument = "unused"
			}
			defineServerFlag(sf.set, f).Hidden = true
		default:
			sf.add(f)
		}
	}
	return sf
}

// unusedPrefix is before the long names of the flags that a command does not use,
// which leaves it free to have a --port of its own.
const unusedPrefix = "serve-"

// resolveServerFlag gives a name that is no flag of the command's to the unused
// flag of memcached's that has it.
func resolveServerFlag(set *pflag.FlagSet, name string) pflag.NormalizedName {
	if name == "napi_ids" { // as memcached's -h spells it
		name = "napi-ids"
	}
	own, unused := false, false
	if set.Parsed() { // until then flags are being defined
		set.VisitAll(func(f *pflag.Flag) { own, unused = own || f.Name == name, unused || f.Name == unusedPrefix+name })
	}
	if unused && !own {
		name = unusedPrefix + name
	}
	return pflag.NormalizedName(name)
}

// addLiveServerFlags gives cmd the whole command line.
func addLiveServerFlags(cmd *cobra.Command) *serverFlags {
	sf := &serverFlags{set: cmd.Flags()}
	sf.set.SetNormalizeFunc(resolveServerFlag)
	for _, f := range server.ConfigFlags() {
		sf.add(f)
	}
	return sf
}

func (sf *serverFlags) add(f server.Flag) {
	flag := defineServerFlag(sf.set, f)
	if f.Long == "extended" {
		config.MergeLayers(flag)
	}
	sf.flags = append(sf.flags, f)
}

func defineServerFlag(set *pflag.FlagSet, f server.Flag) *pflag.Flag {
	switch {
	case f.Argument == "" && f.Repeats:
		set.CountP(f.Long, f.Short, f.Usage)
	case f.Argument == "":
		set.BoolP(f.Long, f.Short, false, f.Usage)
	default:
		set.VarP(&arguments{kind: f.Argument, repeats: f.Repeats}, f.Long, f.Short, f.Usage)
	}
	return set.Lookup(f.Long)
}

func isNamed(f server.Flag, names []string) bool {
	return slices.Contains(names, f.Long) || f.Short != "" && slices.Contains(names, f.Short)
}

// words returns the flags that were given, but for those named in except.
func (sf *serverFlags) words(except ...string) []string {
	var words []string
	for _, f := range sf.flags {
		if isNamed(f, except) {
			continue
		}
		name := "--" + f.Long
		if given, ok := sf.set.Lookup(f.Long).Value.(*arguments); ok {
			for _, argument := range given.values {
				words = append(words, name, argument)
			}
		} else if count, err := sf.set.GetCount(f.Long); err == nil {
			words = append(words, slices.Repeat([]string{name}, min(max(count, 0), maxVerbosity))...)
		} else if on, _ := sf.set.GetBool(f.Long); on {
			words = append(words, name)
		}
	}
	return words
}

// unusedWords returns the given flags about sockets and the process. They have
// their short names, since --port may mean something else to the command.
func (sf *serverFlags) unusedWords() (words []string) {
	for _, f := range server.ConfigFlags() {
		if !f.LiveOnly {
			continue
		}
		name := spelling(f)
		f.Long = unusedPrefix + f.Long
		for _, word := range (&serverFlags{set: sf.set, flags: []server.Flag{f}}).words() {
			if word == "--"+f.Long {
				word = name
			} else if f.Short == "B" { // memcached refuses the space that "-B ascii" as one word leaves
				word = strings.TrimSpace(word)
			}
			words = append(words, word)
		}
	}
	return words
}

// maxVerbosity bounds --verbose=N; nothing changes beyond 3.
const maxVerbosity = 10

// config returns the settings that the flags describe. The caller shows its Warnings.
func (sf *serverFlags) config() (server.Config, error) { return server.ParseConfig(sf.words()...) }

// release returns the emulated release, whatever the other flags are.
func (sf *serverFlags) release() (string, error) {
	var words []string
	if asked := sf.set.Lookup("emulate"); asked.Changed {
		words = []string{"--emulate", asked.Value.String()}
	}
	config, err := server.ParseConfig(words...)
	return config.Release(), err
}

// arguments is a pflag.Value that keeps what it is given as text.
type arguments struct {
	kind    string
	repeats bool
	values  []string
}

func (a *arguments) Type() string { return a.kind }

func (a *arguments) String() string {
	if len(a.values) == 0 {
		return ""
	}
	return a.values[len(a.values)-1]
}

func (a *arguments) Set(value string) error {
	if !a.repeats {
		a.values = nil
	}
	a.values = append(a.values, value)
	return nil
}

// Prepend lets config.MergeLayers put a weaker source's entries first.
func (a *arguments) Prepend(value string) { a.values = slices.Insert(a.values, 0, value) }
