# Learned filters and a tangent space centred on each session's own trials (Kobler et al., 2022).
model: {name: tsmnet}
domains: {by: session}
