// Package flagset takes a server.Config apart into its settings. A Config is
// opaque, and its canonical flags are the way to look inside.
package flagset

import (
	"slices"
	"strconv"
	"strings"

	"github.com/slablab/slablab/server"
)

// Setting is a flag such as "-f", or an entry of -o such as "slab_sizes", with
// its value if it takes one.
type Setting struct{ Name, Value string }

// Set holds the settings that differ from the defaults.
type Set []Setting

// Of returns the settings of a Config.
func Of(config server.Config) Set { return Parse(config.Flags()) }

// Parse reads canonical words, as Config's Flags and MemcachedFlags give them.
func Parse(words []string) (set Set) {
	for i := 0; i < len(words); i++ {
		setting := Setting{Name: words[i]}
		// No canonical value begins with a dash but a negative port.
		if i+1 < len(words) && (!strings.HasPrefix(words[i+1], "-") || words[i+1] == "-1") {
			i++
			setting.Value = words[i]
		}
		if setting.Name != "-o" {
			set = append(set, setting)
			continue
		}
		for entry := range strings.SplitSeq(setting.Value, ",") {
			name, value, _ := strings.Cut(entry, "=")
			set = append(set, Setting{name, value})
		}
	}
	return set
}

// Has reports whether the named setting is given.
func (s Set) Has(name string) bool { return len(s.Only(name)) > 0 }

// Value returns the named setting's value, or fallback.
func (s Set) Value(name, fallback string) string {
	if found := s.Only(name); len(found) > 0 {
		return found[0].Value
	}
	return fallback
}

// Only returns the named settings.
func (s Set) Only(names ...string) Set {
	return slices.DeleteFunc(slices.Clone(s), func(setting Setting) bool { return !slices.Contains(names, setting.Name) })
}

// Without returns all but the named settings.
func (s Set) Without(names ...string) Set { return s.Minus(s.Only(names...)) }

// Minus returns the settings that other lacks or has with another value.
func (s Set) Minus(other Set) Set {
	return slices.DeleteFunc(slices.Clone(s), func(setting Setting) bool { return slices.Contains(other, setting) })
}

// Words returns the set as a command line, with one -o at the end.
func (s Set) Words() []string {
	words := []string{}
	var options []string
	for _, setting := range s {
		parts := []string{setting.Name}
		if setting.Value != "" {
			parts = append(parts, setting.Value)
		}
		if strings.HasPrefix(setting.Name, "-") {
			words = append(words, parts...)
		} else {
			options = append(options, strings.Join(parts, "="))
		}
	}
	if len(options) > 0 {
		words = append(words, "-o", strings.Join(options, ","))
	}
	return words
}

// Factor returns -f, or 0 when slab_sizes lists the classes.
func (s Set) Factor() float64 {
	if s.Has("slab_sizes") {
		return 0
	}
	factor, _ := strconv.ParseFloat(s.Value("-f", "1.25"), 64) // a Config has validated it
	return factor
}

// ItemMaxBytes returns -I.
func (s Set) ItemMaxBytes() int {
	digits, inMiB := strings.CutSuffix(s.Value("-I", "1m"), "m")
	n, _ := strconv.Atoi(digits) // a Config has validated it
	if inMiB {
		return n << 20
	}
	return n
}

// CASBytes returns what each item spends on its CAS value.
func (s Set) CASBytes() int {
	if s.Has("-C") {
		return 0
	}
	return 8
}
