package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

var noticeName = regexp.MustCompile(`(?i)^(licen[cs]e|copying|notice|patents)`)

// copyright returns slablab's terms, and then those of everything that is linked
// into its binary for one system, whose licences ask to be passed on with it.
func copyright(goos, goarch string) ([]byte, error) {
	list := goCommand("list", "-deps", "-f", "{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}", commandPackage)
	list.Env = append(list.Env, "GOOS="+goos, "GOARCH="+goarch)
	modules, err := output(list)
	if err != nil {
		return nil, err
	}
	goroot, err := output(goCommand("env", "GOROOT"))
	if err != nil {
		return nil, err
	}
	own, err := notices(".")
	if err != nil {
		return nil, err
	}
	if len(own) == 0 {
		own = []byte("Its source states no licence.\n")
	}
	text := fmt.Appendf(nil, "slablab\n\n%s\nThe program includes the following, each under its own terms.\n", own)
	for _, line := range slices.Compact(slices.Sorted(strings.Lines("Go " + string(goroot) + string(modules)))) {
		name, dir, _ := strings.Cut(strings.TrimSpace(line), " ")
		if name == "" {
			continue
		}
		terms, err := notices(dir)
		if err != nil {
			return nil, err
		}
		if len(terms) == 0 {
			terms = termsInReadme(dir)
		}
		if len(terms) == 0 {
			return nil, fmt.Errorf("%s has no licence file in %s, so it cannot be passed on", name, dir)
		}
		text = fmt.Appendf(text, "\n======== %s\n\n%s", name, terms)
	}
	return text, nil
}

var licenceHeading = regexp.MustCompile(`(?m)^#* *MIT License *$`)

// termsInReadme is for a module that ends its README with its licence.
func termsInReadme(dir string) []byte {
	readme, _ := os.ReadFile(filepath.Join(dir, "README.md")) // without one there are no terms
	if at := licenceHeading.FindIndex(readme); at != nil {
		return readme[at[0]:]
	}
	return nil
}

func notices(dir string) ([]byte, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	var texts [][]byte
	for _, entry := range entries {
		if !entry.IsDir() && noticeName.MatchString(entry.Name()) {
			text, err := os.ReadFile(filepath.Join(dir, entry.Name()))
			if err != nil {
				return nil, err
			}
			texts = append(texts, text)
		}
	}
	return bytes.Join(texts, []byte("\n")), nil
}
