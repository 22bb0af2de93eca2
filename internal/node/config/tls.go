package config

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
)

// LoadTLS reads our certificate and its key, and the authorities that others' certificates must lead to.
// Either part may be left out.
func LoadTLS(certificateFile, keyFile, authorityFile string) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if certificateFile != "" || keyFile != "" {
		certificate, err := tls.LoadX509KeyPair(certificateFile, keyFile)
		if err != nil {
			return nil, err
		}
		config.Certificates = []tls.Certificate{certificate}
	}

	if authorityFile != "" {
		config.RootCAs = x509.NewCertPool()
		text, _ := os.ReadFile(authorityFile) // a file that cannot be read has no certificates
		found := config.RootCAs.AppendCertsFromPEM(text)
		if !found {
			return nil, fmt.Errorf("%s is not a readable file of PEM certificates", authorityFile)
		}
	}
	return config, nil
}
